import 'core-js/stable/index.js';

export default async () => ({
  same: { union: [...new Set([1]).union(new Set([2]))], items: await Array.fromAsync([Promise.resolve(1), 2]) },
});
