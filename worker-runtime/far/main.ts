// The entry point at the far end of a link. It comes as text, and runs twice: as the relay, and as the relay's worker.
import { reportEndings } from '../ending.js';
import { Session } from '../session.js';
import { FAR_ENDS, startRelay } from './relay.js';
import { offerWorkerModule } from './worker-module.js';

/** Given to the relay by the code that has read it. */
declare const ownSource: string | undefined;

if (ownSource === undefined) {
  // Without the last flag, which has started this process, and would take over those that it forks.
  process.execArgv.pop();
  offerWorkerModule();
  reportEndings();
  Session.open(FAR_ENDS);
} else {
  startRelay(ownSource);
}
