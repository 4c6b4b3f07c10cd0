// native/watchers.c moves file watchers into a child. This notes what it cannot know.
import { isAbsolute } from 'node:path';
import { binding } from '../../../builtins/internals.js';
import type { Interceptor } from '../recording/interceptor.js';

type Class = { prototype: object };

export class Watchers {
  /** Whether `fs.watchFile` has been used, whose timer is not among Node's JavaScript timers. */
  hasPolled = false;

  constructor(interceptor: Interceptor) {
    interceptor.whenLoaded('internal/fs/watchers', () => {
      // A child watches the path anew, perhaps from another working directory.
      interceptor.observe(binding<{ FSEvent: Class }>('fs_event_wrap').FSEvent.prototype, 'start', (args) => {
        if (typeof args[0] === 'string' && args[0] && !isAbsolute(args[0])) args[0] = `${process.cwd()}/${args[0]}`;
      });
      interceptor.observe(binding<{ StatWatcher: Class }>('fs').StatWatcher.prototype, 'start', () => {
        this.hasPolled = true;
      });
    });
  }
}
