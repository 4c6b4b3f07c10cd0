import { ESLint } from 'eslint';

const eslint = new ESLint({
  overrideConfigFile: true,
  overrideConfig: { rules: { 'no-var': 'error', eqeqeq: 'warn' } },
});

export default async () => {
  const [{ messages }] = await eslint.lintText('var isEmpty = count == 0;');
  return { same: { rules: messages.map(({ ruleId }) => ruleId) } };
};
