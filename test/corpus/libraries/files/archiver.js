import { buffer } from 'node:stream/consumers';
import archiver from 'archiver';

export default async () => {
  const archive = archiver('zip').append('hello', { name: 'note.txt', date: new Date(2024, 0, 1) });
  const [bytes] = await Promise.all([buffer(archive), archive.finalize()]);
  return { same: { zip: bytes.toString('base64') } };
};
