import { transform } from '@swc/core';

export default async () => ({
  same: { code: (await transform('const total: number = 42', { jsc: { parser: { syntax: 'typescript' } } })).code },
});
