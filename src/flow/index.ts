export { boss, type Boss, type BossOptions, type BossRecord } from './boss.js';
export type { Run } from './flow.js';
export { graph, type Block, type Graph, type GraphOptions, type GraphRun } from './graph.js';
export { pipeline, type Pipeline } from './pipeline.js';
export { Queue, type QueueOptions, type WaitOptions } from './queue.js';
export { StageError } from './stage-error.js';
export type { BatchOptions, FlowOptions, RunOptions, StageContext, StageOptions } from './stage-options.js';
export { task, type Task, type TaskEvents, type TaskOptions } from './task.js';
