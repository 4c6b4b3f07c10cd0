// The main file of every local template and spawned worker. It gets the runtime from preload.ts instead of loading it:
// --preserve-symlinks, or a preload that clears `require.cache`, could otherwise give it a second copy.
import { START } from './shared/system/start-up.js';

const holder = process as { [START]?: () => void };
const start = holder[START]!;
delete holder[START];
start();
