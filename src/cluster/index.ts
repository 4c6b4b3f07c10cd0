export { start, type Cluster } from './cluster.js';
export type { ClusterOptions } from './options.js';
