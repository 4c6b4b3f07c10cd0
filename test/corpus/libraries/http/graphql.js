import { buildSchema, graphql } from 'graphql';

const schema = buildSchema('type Query { greet(name: String!): String }');
const rootValue = { greet: ({ name }) => `Hello, ${name}` };

export default async () => ({
  same: { greeting: (await graphql({ schema, rootValue, source: '{ greet(name: "Ada") }' })).data.greet },
});
