import DataLoader from 'dataloader';

const users = new DataLoader(async (ids) => ids.map(() => ({ batchSize: ids.length })));

export default async (turn) => ({
  same: { users: await Promise.all([users.load(`a${turn}`), users.load(`b${turn}`)]) },
});
