import QRCode from 'qrcode';

export default async () => ({ same: { png: await QRCode.toDataURL('order 42') } });
