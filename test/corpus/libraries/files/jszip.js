import JSZip from 'jszip';

export default async () => {
  const bytes = await new JSZip()
    .file('note.txt', 'hello')
    .generateAsync({ type: 'nodebuffer', compression: 'DEFLATE' });
  return { same: { text: await (await JSZip.loadAsync(bytes)).file('note.txt').async('string') } };
};
