import babel from '@babel/core';
import presetEnv from '@babel/preset-env';

const options = { presets: [presetEnv], configFile: false, babelrc: false, browserslistConfigFile: false };

export default async () => ({
  same: { code: (await babel.transformAsync('const nameOf = (user) => user?.name;', options)).code },
});
