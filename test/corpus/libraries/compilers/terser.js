import { minify } from 'terser';

export default async () => ({
  same: { code: (await minify('function add(first, second) { return first + second; }')).code },
});
