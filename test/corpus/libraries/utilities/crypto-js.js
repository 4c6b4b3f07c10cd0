import CryptoJS from 'crypto-js';

export default () => {
  const encrypted = CryptoJS.AES.encrypt('hello', 'passphrase');
  return {
    same: { text: CryptoJS.AES.decrypt(encrypted, 'passphrase').toString(CryptoJS.enc.Utf8) },
    unique: [String(encrypted.salt)],
  };
};
