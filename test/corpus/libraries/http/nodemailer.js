import nodemailer from 'nodemailer';

const transport = nodemailer.createTransport({ jsonTransport: true });

export default async () => {
  const { messageId } = await transport.sendMail({ from: 'a@example.invalid', to: 'b@example.invalid', text: 'Hi' });
  return { unique: [messageId] };
};
