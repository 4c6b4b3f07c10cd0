import postcss from 'postcss';

const processor = postcss([
  {
    postcssPlugin: 'recolor',
    Declaration: {
      color: (declaration) => {
        declaration.value = 'blue';
      },
    },
  },
]);

export default async () => {
  const { css, root } = await processor.process('a { color: red }', { from: undefined });
  // An input with no file name gets a random one.
  return { same: { css }, unique: [root.source.input.id] };
};
