import initSqlJs from 'sql.js';

const database = new (await initSqlJs()).Database();
database.run('create table orders (total); insert into orders values (20), (22)');

export default () => {
  const [[total, id]] = database.exec('select sum(total), hex(randomblob(12)) from orders')[0].values;
  return { same: { total }, unique: [id] };
};
