import { transform } from 'esbuild';

export default async () => ({ same: { code: (await transform('const total: number = 42', { loader: 'ts' })).code } });
