/** The tests of `node:cluster` that fail with warmfork's workers, and why. */
export const EXPLAINED = {
  'test-cluster-fork-stdio.js':
    'It asks for an extra pipe with the `stdio` of cluster.setupPrimary(). start() has no such option, and takes only `serialization` from those settings.',
};
