// Computes the settings that depend on the whole set of stages: their order, and their shares of `maxWorkers`. No I/O.
import { ncpuSync } from '../index.js';
import { invalidOption } from '../support/errors.js';
import { show } from '../support/inspect-values.js';
import { OUTPUT, runsInParent, withDefaults, type FlowOptions, type Stage } from './stage-options.js';

export interface PlannedStage extends Stage {
  parallel: number;
  window: number;
}

const ITEMS_PER_WORKER = 16;
const BATCHES_PER_WORKER = 2;

export function unknownBlock(name: unknown, where: string, stages: readonly { name: string }[]): Error {
  const names = stages.map((stage) => stage.name).join(', ');
  return invalidOption(`${where} names the block ${show(name)}, and there is none. The blocks are: ${names}.`);
}

function leadsTo(from: Stage, to: Stage, among: Stage[]): boolean {
  const reached = new Set([from]);
  for (const { out } of reached) for (const stage of among) if (out.includes(stage.name)) reached.add(stage);
  return reached.has(to);
}

/** A stable topological sort: each stage comes after the stages that feed it, unless both are in the same loop. */
function upstreamFirst(stages: readonly Stage[]): Stage[] {
  const remaining = [...stages];
  const isFedByOther = (stage: Stage): boolean =>
    remaining.some((other) => leadsTo(other, stage, remaining) && !leadsTo(stage, other, remaining));
  const indexOfNext = (): number => remaining.findIndex((stage) => !isFedByOther(stage));
  return stages.flatMap(() => remaining.splice(indexOfNext(), 1));
}

function checkEdges(stages: Stage[]): void {
  for (const { name, out } of stages) {
    const unknown = out.find((next) => next !== OUTPUT && !stages.some((stage) => stage.name === next));
    if (unknown !== undefined) throw unknownBlock(unknown, `The \`out\` of "${name}"`, stages);
  }
  for (const stage of stages.filter(({ final }) => final)) {
    if (!stages.some((next) => stage.out.includes(next.name) && leadsTo(next, stage, stages))) continue;
    throw invalidOption(`The \`final\` results of "${stage.name}" would loop back to it, and it has ended by then.`);
  }
}

/** Repeatedly takes one worker from the stage with the most, until the total is within `maxWorkers`. */
function fitWithin(maxWorkers: number, stages: { parallel: number }[]): void {
  if (maxWorkers < stages.length) {
    throw invalidOption(`\`maxWorkers\` (${maxWorkers}) is below the ${stages.length} stages that each need a worker.`);
  }
  for (let total = stages.reduce((sum, { parallel }) => sum + parallel, 0); total > maxWorkers; total--) {
    stages.reduce((largest, stage) => (stage.parallel >= largest.parallel ? stage : largest)).parallel--;
  }
}

/**
 * Returns the stages in the order in which they end. A stage waits for room only in a later stage, so waits cannot form
 * a cycle, and no choice of limits can deadlock.
 */
export function plan(given: readonly Stage[], { maxWorkers = Infinity, ...defaults }: FlowOptions): PlannedStage[] {
  const ordered = upstreamFirst(given);
  checkEdges(ordered);
  const stages = ordered
    .map((stage) => withDefaults(stage, defaults))
    .map(({ parallel = 1, ...stage }) => ({ ...stage, parallel: parallel === 'cpus' ? ncpuSync().cpus : parallel }));
  const workerStages = stages.filter(({ action }) => !runsInParent(action));
  fitWithin(maxWorkers, workerStages);
  return stages.map((stage) => {
    const perWorker = stage.kind === 'batch' ? BATCHES_PER_WORKER : ITEMS_PER_WORKER;
    return { ...stage, window: stage.window ?? perWorker * stage.parallel };
  });
}
