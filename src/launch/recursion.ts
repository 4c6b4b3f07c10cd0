// Prevents infinite recursion of templates. It happens when the code that creates a template is loaded again by that
// template or its workers: for example, a program that is its own worker module, or a preload that creates a pool.
import { inspect } from 'node:util';
import type { Ancestry } from '../../worker-runtime/shared/protocol/bodies.js';
import { currentContext } from '../../worker-runtime/shared/system/context.js';
import { startError } from '../process/exit-errors.js';
import { invalidOption } from '../support/errors.js';
import { hashText } from '../../worker-runtime/shared/hash.js';
import { callStack, type PublicFunction } from './base.js';

const STACK_FRAMES = 30;

/** A fallback limit, for recursion that goes undetected because its stack or steps differ at every level. */
const MAX_NESTING = 8;

const ADVICE =
  "Run that code only in the main program: put it under `if (!isTemplate() && !isWorker())`, both from 'warmfork/worker'.";

const isModuleLoader = (file: string): boolean => file.startsWith('node:internal/modules/');
const isRuntime = (file: string): boolean => file === 'warmfork' || /runtime-(core|forking)\.cjs$/.test(file);

/**
 * Hashes the call stack, back to the top level of a module or to a step. A function that creates a template thus gets
 * one hash when the program calls it and another when a step does. A module's top-level code gets the same hash whoever
 * loads the module.
 */
function hashCallSite(stack: NodeJS.CallSite[]): number {
  const parts: string[] = [];
  for (const call of stack) {
    const file = call.getFileName() ?? '';
    if (isRuntime(file)) parts.push(inspect(currentContext()?.startUp?.step, { depth: 6, customInspect: false }));
    if (isRuntime(file) || isModuleLoader(file)) break;
    if (!file.startsWith('node:')) parts.push(`${file}:${call.getLineNumber()}:${call.getColumnNumber()}`);
  }
  // The result is passed on the command line, so keep it short.
  return hashText(parts.join('\n'));
}

function nameCaller([call]: NodeJS.CallSite[]): string {
  const file = call?.getFileName();
  return call && file ? `The code at ${file}:${call.getLineNumber()}` : 'The calling code';
}

/** Returns the ancestry of the template that `publicFunction` is creating. Throws if that would recurse forever. */
export function ancestryOfNewTemplate(publicFunction: PublicFunction): Ancestry {
  const stack = callStack(publicFunction, STACK_FRAMES);
  const callSite = hashCallSite(stack);
  const { startUp, worker } = currentContext() ?? {};
  const { duringStarts = [], duringSteps = [] } = startUp?.ancestry ?? {};
  const isRepeat = !worker && duringSteps.includes(callSite);
  if (isRepeat || duringStarts.length >= MAX_NESTING) {
    const problem = isRepeat
      ? 'made a template, and a step or a preload of that template has run it again'
      : `makes a template inside ${MAX_NESTING} others, each made while the one before was starting`;
    const error = invalidOption(`${nameCaller(stack)} ${problem}. That would start templates without end. ${ADVICE}`);
    startUp?.reportIfFatal?.(error);
    throw error;
  }
  return { duringStarts: [...duringStarts, callSite], duringSteps: [...(worker ? [] : duringSteps), callSite] };
}

const endless = new WeakSet<Ancestry>();

/**
 * When a worker loads its module, it may rerun the `run()` call that created its own pool, and so create an inner pool.
 * That is fine if only jobs use the inner pool. This throws if the inner pool needs a worker while the outer worker is
 * still starting, since each new worker would do the same.
 */
export function refuseEndlessWorkers(ancestry: Ancestry): void {
  const { duringStarts } = ancestry;
  const isRepeat = duringStarts.slice(0, -1).some((callSite) => callSite === duringStarts.at(-1));
  // Remember the refusal, because the pool retries after this process has finished starting.
  if (isRepeat && currentContext()?.startUp) endless.add(ancestry);
  if (!endless.has(ancestry)) return;
  const problem = "The code that made this worker's pool has run again while the worker started.";
  const cause = invalidOption(`${problem} That would start workers without end. ${ADVICE}`);
  throw startError('the start was refused', cause);
}
