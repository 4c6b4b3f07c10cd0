// Keeps the text of compiled files, so that workers share it instead of each reading a copy. The text is handed out
// in place of Node's native read, so users' hooks and mocks still run first, and only while the file is unchanged.
import { constants, readFileSync } from 'node:fs';
import { optionalBinding } from '../../builtins/internals.js';
import type { Addon } from '../../shared/system/addon.js';
import type { Interceptor } from '../fork/recording/interceptor.js';

type Read = (path: unknown, flags: number) => string;

export class Sources {
  readonly #addon: Addon;
  readonly #files = new Map<string, { text: string; stamp: number | undefined }>();

  constructor(addon: Addon) {
    this.#addon = addon;
  }

  intercept(interceptor: Interceptor): void {
    const binding = optionalBinding<{ readFileUtf8: Read }>('fs');
    const { readFileUtf8 } = binding;
    if (!readFileUtf8) return;
    const apply = (_target: Read, receiver: unknown, args: Parameters<Read>): string => {
      const [path, flags] = args;
      const stored = flags === constants.O_RDONLY && typeof path === 'string' ? this.unchanged(path) : undefined;
      return stored ?? Reflect.apply(readFileUtf8, receiver, args);
    };
    interceptor.replace(binding, 'readFileUtf8', { value: new Proxy(readFileUtf8, { apply }) });
  }

  unchanged(path: string): string | undefined {
    const file = this.#files.get(path);
    return file && file.stamp === this.#addon.fileStamp(path) ? file.text : undefined;
  }

  add(path: string): string {
    const known = this.unchanged(path);
    if (known !== undefined) return known;
    // The stamp is taken first, so that the text is not used if the file changes during the read.
    const stamp = this.#addon.fileStamp(path);
    const text = readFileSync(path, 'utf8');
    if (stamp !== undefined) this.#files.set(path, { text, stamp });
    return text;
  }
}
