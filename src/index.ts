export { WarmforkError, type ErrorCode, type ExitReason } from '../worker-runtime/protocol/errors.js';
export type { JobOptions, PoolOptions } from './pool/options.js';
export { run, type Callback, type Caller, type Pool } from './pool/pool.js';
export type { Percentiles, PoolStats, WorkerStats } from './pool/stats.js';
export type { LaunchInfo, TemplateInfo } from './process/launcher.js';
export { ncpu, ncpuSync, type CpuCount } from './process/ncpu.js';
export type { Target } from './process/target.js';
export type { TemplateOptions } from './process/template-options.js';
export { template, type Template } from './process/template.js';
