import { buffer } from 'node:stream/consumers';
import PDFDocument from 'pdfkit';

export default async () => {
  const document = new PDFDocument({ info: { CreationDate: new Date(0) } });
  document.text('Invoice 42').end();
  return { same: { pdf: (await buffer(document)).toString('base64') } };
};
