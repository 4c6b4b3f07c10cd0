// The main file of every local template and spawned worker. It does not load the runtime itself: a flag such as
// --preserve-symlinks, or a preload that clears `require.cache`, would give it another copy than preload.ts has.
import { START } from './shared/system/start-up.js';

const holder = process as { [START]?: () => void };
const start = holder[START]!;
delete holder[START];
start();
