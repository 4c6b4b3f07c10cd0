import { rollup } from 'rollup';

const files = {
  main: "import { total } from 'total'; console.log(total);",
  total: 'export const total = 42, unused = 0;',
};
const inMemory = { name: 'in-memory', resolveId: (id) => id, load: (id) => files[id] };

export default async () => {
  const bundle = await rollup({ input: 'main', plugins: [inMemory] });
  const { output } = await bundle.generate({ format: 'es', entryFileNames: '[hash].js' });
  await bundle.close();
  return { same: { code: output[0].code, fileName: output[0].fileName } };
};
