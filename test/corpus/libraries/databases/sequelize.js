import { DataTypes, Sequelize } from 'sequelize';
import { servers } from '../../helpers.js';

// It never connects.
const sequelize = new Sequelize({ dialect: 'postgres', host: '127.0.0.1', port: servers.httpPort });
const User = sequelize.define('User', {
  id: { type: DataTypes.UUID, defaultValue: DataTypes.UUIDV4, primaryKey: true },
  name: DataTypes.STRING,
});

export default async () => {
  const user = User.build({ name: 'Ada' });
  await user.validate();
  return { same: { name: user.name }, unique: [user.id] };
};
