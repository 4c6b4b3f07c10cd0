import { DummyDriver, Kysely, PostgresAdapter, PostgresIntrospector, PostgresQueryCompiler } from 'kysely';

const database = new Kysely({
  dialect: {
    createAdapter: () => new PostgresAdapter(),
    createDriver: () => new DummyDriver(),
    createIntrospector: (kysely) => new PostgresIntrospector(kysely),
    createQueryCompiler: () => new PostgresQueryCompiler(),
  },
});

export default () => {
  const { sql, parameters, queryId } = database.selectFrom('users').selectAll().where('name', '=', 'Ada').compile();
  return { same: { sql, parameters }, unique: [queryId.queryId] };
};
