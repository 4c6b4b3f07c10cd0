import { Jimp } from 'jimp';

export default async () => {
  const image = new Jimp({ width: 32, height: 32, color: 0xff0000ff }).resize({ w: 4 }).greyscale();
  return { same: { png: await image.getBase64('image/png') } };
};
