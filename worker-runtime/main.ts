// The main file of every local template and spawned worker. It gets the runtime from preload.ts instead of loading it:
// --preserve-symlinks, or a preload that clears `require.cache`, could otherwise give it a second copy.
import { defined } from './shared/assert.js';
import { START } from './shared/system/start-up.js';

const holder = process as { [START]?: () => void };
const start = defined(holder[START], "warmfork's preload runs before its main file");
delete holder[START];
start();
