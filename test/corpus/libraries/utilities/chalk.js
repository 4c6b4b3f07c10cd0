import chalk, { Chalk } from 'chalk';

const colored = new Chalk({ level: 1 });

export default () => ({ same: { detectedLevel: chalk.level, text: colored.bold.red('failed') } });
