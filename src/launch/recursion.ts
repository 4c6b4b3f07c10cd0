// Stops a program from starting templates without end. That happens when the code that makes a template is loaded again
// by that template or by its workers, as in a program that is its own worker module, or a preload that makes a pool.
import { inspect } from 'node:util';
import type { Ancestry } from '../../worker-runtime/shared/protocol/bodies.js';
import { currentContext } from '../../worker-runtime/shared/system/context.js';
import { startError } from '../process/exit-errors.js';
import { invalidOption } from '../support/errors.js';
import { hashText } from '../support/hash.js';
import { callStack, type PublicFunction } from './base.js';

const STACK_FRAMES = 30;

/** For a recursion whose stacks or steps differ at every level. */
const MAX_NESTING = 8;

const CURE =
  "Run that code only in the main program: put it under `if (!isTemplate() && !isWorker())`, both from 'warmfork/worker'.";

const isModuleLoader = (file: string): boolean => file.startsWith('node:internal/modules/');
const isRuntime = (file: string): boolean => file === 'warmfork' || /runtime-(core|forking)\.cjs$/.test(file);

/**
 * Identifies the calls that led here, back to the top level of a module or to a step. So a helper that both the program
 * and a step call is two different places, and a module is the same place whoever loads it.
 */
function placeOf(stack: NodeJS.CallSite[]): number {
  const parts: string[] = [];
  for (const call of stack) {
    const file = call.getFileName() ?? '';
    if (isRuntime(file)) parts.push(inspect(currentContext()?.startUp?.step, { depth: 6, customInspect: false }));
    if (isRuntime(file) || isModuleLoader(file)) break;
    if (!file.startsWith('node:')) parts.push(`${file}:${call.getPosition()}`);
  }
  // A hash keeps the command line short.
  return hashText(parts.join('\n'));
}

function nameCaller([call]: NodeJS.CallSite[]): string {
  const file = call?.getFileName();
  return file ? `The code at ${file}:${call!.getLineNumber()}` : 'The calling code';
}

/** The ancestry of a template that `publicFunction` is about to make. Throws if making it would never end. */
export function ancestryOfNewTemplate(publicFunction: PublicFunction): Ancestry {
  const stack = callStack(publicFunction, STACK_FRAMES);
  const place = placeOf(stack);
  const { startUp, worker } = currentContext() ?? {};
  const { duringStarts = [], duringSteps = [] } = startUp?.ancestry ?? {};
  const isRepeat = !worker && duringSteps.includes(place);
  if (isRepeat || duringStarts.length >= MAX_NESTING) {
    const problem = isRepeat
      ? 'made a template, and a step or a preload of that template has run it again'
      : `makes a template inside ${MAX_NESTING} others, each made while the one before was starting`;
    const error = invalidOption(`${nameCaller(stack)} ${problem}. That would start templates without end. ${CURE}`);
    startUp?.reportIfFatal?.(error);
    throw error;
  }
  return { duringStarts: [...duringStarts, place], duringSteps: [...(worker ? [] : duringSteps), place] };
}

const endless = new WeakSet<Ancestry>();

/**
 * A worker's module may make the very pool that the worker belongs to, as long as only jobs use that pool. Throws if the
 * pool wants a worker while this one is still starting, because each new worker would then do the same.
 */
export function refuseEndlessWorkers(ancestry: Ancestry): void {
  const { duringStarts } = ancestry;
  const isRepeat = duringStarts.slice(0, -1).includes(duringStarts.at(-1)!);
  // Remembered, because the pool tries again after this process has started.
  if (isRepeat && currentContext()?.startUp) endless.add(ancestry);
  if (!endless.has(ancestry)) return;
  const problem = "The code that made this worker's pool has run again while the worker started.";
  throw startError('the start was refused', invalidOption(`${problem} That would start workers without end. ${CURE}`));
}
