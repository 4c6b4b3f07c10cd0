import { once } from 'node:events';
import { PNG } from 'pngjs';

export default async () => {
  const image = new PNG({ width: 2, height: 2 });
  image.data.fill(200);
  const [pixels] = await once(image.pack().pipe(new PNG()), 'parsed');
  return { same: { pixels: [...pixels] } };
};
