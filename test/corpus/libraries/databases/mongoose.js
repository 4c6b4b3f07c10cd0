import mongoose from 'mongoose';

// With no server, there is no collection or index to create.
const User = mongoose.model(
  'User',
  new mongoose.Schema({ name: { type: String, required: true, trim: true } }, { autoCreate: false, autoIndex: false }),
);

export default async () => {
  const user = new User({ name: ' Ada ' });
  await user.validate();
  // An ObjectId's first eight digits are the time.
  return { same: { name: user.name }, unique: [user.id.slice(8)] };
};
