// The entry point of every template and every spawned worker.
import { reportEndings } from './ending.js';
import { takeInheritedEnds } from './ends.js';
import { Session } from './session.js';

// Modules take `process.send` as a sign that they run under a process manager.
if (process.connected) process.disconnect();
for (const name of ['send', 'disconnect']) Reflect.deleteProperty(process, name);

reportEndings();
Session.open(takeInheritedEnds());
