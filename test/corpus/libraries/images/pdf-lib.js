import { PDFDocument } from 'pdf-lib';

export default async () => {
  const document = await PDFDocument.create({ updateMetadata: false });
  document.addPage().drawText('Invoice 42');
  return { same: { pdf: await document.saveAsBase64() } };
};
