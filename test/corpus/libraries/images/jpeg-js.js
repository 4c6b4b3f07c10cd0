import jpeg from 'jpeg-js';

export default () => {
  const { data } = jpeg.encode({ width: 8, height: 8, data: Buffer.alloc(8 * 8 * 4, 200) }, 80);
  return { same: { pixel: [...jpeg.decode(data).data.subarray(0, 4)] } };
};
