import createKnex from 'knex';

const knex = createKnex({ client: 'pg' });

export default () => {
  const { sql, bindings, __knexQueryUid: queryId } = knex('users').where({ name: 'Ada' }).limit(5).toSQL();
  return { same: { sql, bindings }, unique: [queryId] };
};
