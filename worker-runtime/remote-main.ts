// The entry point on a remote host. It is sent as source text, and runs twice: as the relay, and as the relay's worker.
import { installShutdownHooks } from './process/shutdown.js';
import { REMOTE_DESCRIPTORS, startRelay } from './remote/relay.js';
import { offerWorkerModule } from './remote/worker-module.js';
import { runSessions } from './session.js';
import { ownArena } from './shared/buffers/arena.js';
import * as workerApi from './index.js';

/** This bundle's source. The bootstrap (remote-bootstrap.ts) sets it in the relay, and not in the worker. */
declare const ownSource: string | undefined;

/** Makes a process that was started with --eval look like one that was started on a file. */
function undoEval(): void {
  // Removes the --eval flag, which `child_process.fork` would otherwise pass on to its children.
  process.execArgv.pop();
  // Modules compare `process.argv[1]` with their own path to see whether they are the main module, so it must be set.
  process.argv.push(process.execPath);
  const { builtinModules } = process.getBuiltinModule('node:module');
  const evalGlobals = builtinModules.filter((name) => !['process', 'console', 'crypto'].includes(name));
  for (const name of [...evalGlobals, 'require', 'exports', '__filename', '__dirname'])
    Reflect.deleteProperty(globalThis, name);
}

if (ownSource === undefined) {
  undoEval();
  offerWorkerModule(workerApi);
  ownArena().refuse('a remote worker shares no memory with its parent. Send an ordinary Buffer');
  installShutdownHooks();
  void runSessions(REMOTE_DESCRIPTORS);
} else {
  startRelay(ownSource);
}
