import { EncryptJWT, generateSecret, jwtDecrypt } from 'jose';

const key = await generateSecret('A256GCM');

export default async () => {
  const token = await new EncryptJWT({ sub: 'ada' }).setProtectedHeader({ alg: 'dir', enc: 'A256GCM' }).encrypt(key);
  const [, , initializationVector] = token.split('.');
  return { same: { claims: (await jwtDecrypt(token, key)).payload }, unique: [initializationVector] };
};
