// native/watchers.c moves file watchers into a child. This file handles what only JavaScript can see.
import { isAbsolute } from 'node:path';
import { binding } from '../../../builtins/internals.js';
import type { Interceptor } from '../recording/interceptor.js';

type Class = { prototype: object };

export class Watchers {
  /** Whether `fs.watchFile` has been used. It polls on a libuv timer, which is not in Node's JavaScript timer lists. */
  hasPolled = false;

  constructor(interceptor: Interceptor) {
    interceptor.whenLoaded('internal/fs/watchers', () => {
      // Make the path absolute, because a child restarts the watcher and may have another working directory by then.
      interceptor.observeRequired(binding<{ FSEvent: Class }>('fs_event_wrap').FSEvent.prototype, 'start', (args) => {
        if (typeof args[0] === 'string' && args[0] && !isAbsolute(args[0])) args[0] = `${process.cwd()}/${args[0]}`;
      });
      interceptor.observeRequired(binding<{ StatWatcher: Class }>('fs').StatWatcher.prototype, 'start', () => {
        this.hasPolled = true;
      });
    });
  }
}
