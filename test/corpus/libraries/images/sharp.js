import sharp from 'sharp';

const create = { width: 300, height: 300, channels: 3, background: 'red' };

export default async () => ({ same: { pixel: [...(await sharp({ create }).resize(1, 1).raw().toBuffer())] } });
