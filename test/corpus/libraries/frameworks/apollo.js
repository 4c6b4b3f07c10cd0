import { ApolloServer } from '@apollo/server';

const server = new ApolloServer({ typeDefs: 'type Query { answer: Int }', resolvers: { Query: { answer: () => 42 } } });
await server.start();

export default async () => {
  const { body } = await server.executeOperation({ query: '{ answer }' });
  return { same: { answer: body.singleResult.data.answer } };
};
