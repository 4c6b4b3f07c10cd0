import bcrypt from 'bcryptjs';

export default async () => {
  const hash = await bcrypt.hash('password', 4);
  return { same: { matches: await bcrypt.compare('password', hash) }, unique: [bcrypt.getSalt(hash)] };
};
