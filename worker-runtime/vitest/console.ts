// Vitest gives each file a new `console`, but preloaded modules have already seen one, and may have kept it. So the
// template makes the console that every file will have, and a file's process connects it to Vitest's streams.
import { Console } from 'node:console';
import { Writable } from 'node:stream';

const plainProperty = (value: unknown): PropertyDescriptor => ({ value, configurable: true, writable: true });

export class EarlyConsole {
  readonly #console: Console;
  /** Set while output is being counted instead of printed. */
  #writes: number | undefined;

  constructor() {
    const [stdout, stderr] = (['stdout', 'stderr'] as const).map(
      (name) =>
        new Writable({
          write: (chunk: Buffer, _encoding, done) => {
            if (this.#writes === undefined) process[name].write(chunk);
            else this.#writes++;
            done();
          },
        }),
    );
    globalThis.console = this.#console = new Console({ stdout: stdout!, stderr });
  }

  /** Runs `load` without printing, and resolves to whether it tried to. */
  async silently(load: () => Promise<unknown>): Promise<boolean> {
    this.#writes = 0;
    await load();
    const hasPrinted = this.#writes > 0;
    this.#writes = undefined;
    return hasPrinted;
  }

  /** When Vitest assigns its own console, this one takes over its streams and settings, and stays in place. */
  standInForVitest(): void {
    Object.defineProperty(globalThis, 'console', {
      configurable: true,
      get: () => this.#console,
      set: (ofVitest: Console) => {
        for (const key of Reflect.ownKeys(ofVitest)) {
          const value: unknown = Reflect.get(ofVitest, key);
          if (typeof value !== 'function') Reflect.set(this.#console, key, value);
        }
        Object.defineProperty(globalThis, 'console', plainProperty(this.#console));
      },
    });
  }
}
