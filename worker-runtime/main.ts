// The main file of every local template and spawned worker. It does not load the runtime itself: a flag such as
// --preserve-symlinks, or a preload that clears `require.cache`, would give it another copy than preload.ts has.
import { START } from './start-key.js';

const start = Reflect.get(process, START) as () => void;
Reflect.deleteProperty(process, START);
start();
