// The entry point at the far end of a link. It comes as text, and runs twice: as the relay, and as the relay's worker.
import { installShutdownHooks } from './process/shutdown.js';
import { REMOTE_DESCRIPTORS, startRelay } from './remote/relay.js';
import { offerWorkerModule } from './remote/worker-module.js';
import { Session } from './session.js';
import * as workerApi from './index.js';

/** Given to the relay by the code that has read it. */
declare const ownSource: string | undefined;

/** Makes a process that was started with --eval look like one that was started on a file. */
function undoEval(): void {
  // The flag would take over the processes that this one forks.
  process.execArgv.pop();
  // Modules compare this with their own path, to see whether they are the main one.
  process.argv.push(process.execPath);
  const { builtinModules } = process.getBuiltinModule('node:module');
  const strays = builtinModules.filter((name) => !['process', 'console', 'crypto'].includes(name));
  for (const name of [...strays, 'require', 'exports', '__filename', '__dirname'])
    Reflect.deleteProperty(globalThis, name);
}

if (ownSource === undefined) {
  undoEval();
  offerWorkerModule(workerApi);
  installShutdownHooks();
  Session.open(REMOTE_DESCRIPTORS);
} else {
  startRelay(ownSource);
}
