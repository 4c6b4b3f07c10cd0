import { DataSource, EntitySchema } from 'typeorm';

const User = new EntitySchema({
  name: 'User',
  columns: { id: { type: 'varchar', primary: true, generated: 'uuid' }, name: { type: 'text' } },
});
const source = await new DataSource({ type: 'sqljs', entities: [User], synchronize: true }).initialize();

export default async () => ({ unique: [(await source.getRepository(User).save({ name: 'Ada' })).id] });
