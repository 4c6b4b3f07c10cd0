// The program of every local template and spawned worker. One part runs before the user's preloads, and one after.
import { builtinModules } from './builtins/internals.js';
import { clusterMembership, prepareForCluster } from './cluster/membership.js';
import { holdBackTsxThread } from './loader/typescript/tsx.js';
import { saveCodeCacheLater, type UnsavedCache } from './shared/system/code-cache.js';
import { connect } from './process/parent-channel.js';
import { installShutdownHooks } from './process/shutdown.js';
import { deferStopSignals } from './process/stop-signals.js';
import { borrowTerminalOnDemand } from './process/terminal.js';
import { passAncestryToThreads } from './process/thread-context.js';
import { endDescendantsWithThisProcess } from './process/windows-job.js';
import { runSessions } from './session.js';
import { defined } from './shared/assert.js';
import { ownArena } from './shared/buffers/arena.js';
import type { Creator } from './shared/protocol/bodies.js';
import { Message } from './shared/protocol/messages.js';
import { ownContext } from './shared/system/context.js';
import { inheritedDescriptors, type Descriptors } from './shared/system/descriptors.js';
import { END_OF_OWN_ARGS, type Purpose } from './shared/system/start-up.js';

let descriptors: Descriptors;
let hasStarted = false;

/** Connects early to report an error that kills a preload. Otherwise the parent would learn only the exit code. */
function reportIfFatal(error: Error): void {
  process.once('uncaughtExceptionMonitor', (thrown) => {
    if (hasStarted || thrown !== error) return;
    connect(descriptors).send(Message.uncaught, ['unknown', error]);
  });
}

export function beforePreloads(unsaved: UnsavedCache | undefined): void {
  saveCodeCacheLater(unsaved);
  builtinModules();
  const ownArgs = process.argv.splice(2, process.argv.indexOf(END_OF_OWN_ARGS, 2) - 1).slice(0, -1);
  const [purpose, creator, ...descriptorNames] = ownArgs as [Purpose, string, ...string[]];
  const { pid, ancestry, application } = JSON.parse(creator) as Creator;
  descriptors = inheritedDescriptors(descriptorNames);
  ownArena().adopt(descriptors.arena);
  deferStopSignals(descriptors.lifeline, pid);
  borrowTerminalOnDemand(pid);
  endDescendantsWithThisProcess();
  ownContext().startUp = { ancestry, reportIfFatal };
  if (purpose === 'fork-under-tsx') holdBackTsxThread();
  passAncestryToThreads(ancestry);
  if (application !== undefined) prepareForCluster(application);
}

export function start(): void {
  hasStarted = true;
  defined(ownContext().startUp, '`beforePreloads` runs before `start`').reportIfFatal = undefined;
  // Node has made this runtime the main module. In a cluster worker that will be the application.
  if (clusterMembership()) Reflect.deleteProperty(process, 'mainModule');
  installShutdownHooks();
  void runSessions(descriptors);
}
