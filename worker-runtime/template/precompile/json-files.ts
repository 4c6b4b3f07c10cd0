// Parses required JSON files in the template. A worker's first `require` gets its inherited copy of the value.
import { createRequire } from 'node:module';
import type { Interceptor } from '../fork/recording/interceptor.js';
import { mayChangeSources } from './hooks.js';
import type { Sources } from './sources.js';

type LoadJson = (module: NodeJS.Module, path: string) => void;

export class JsonFiles {
  readonly #sources: Sources;
  readonly #stored = new Map<string, { text: string; value: unknown }>();

  constructor(interceptor: Interceptor, sources: Sources) {
    this.#sources = sources;
    const { extensions } = createRequire(process.execPath);
    const apply = (load: LoadJson, receiver: unknown, args: Parameters<LoadJson>): void => {
      const [module, path] = args;
      const stored = this.#stored.get(path);
      this.#stored.delete(path);
      if (stored && !mayChangeSources() && sources.unchanged(path) === stored.text) module.exports = stored.value;
      else Reflect.apply(load, receiver, args);
    };
    interceptor.replace(extensions, '.json', { value: new Proxy(extensions['.json'] as LoadJson, { apply }) });
  }

  add(path: string): void {
    const text = this.#sources.add(path);
    this.#stored.set(path, { text, value: JSON.parse(text.replace(/^\uFEFF/, '')) });
  }

  forget(): void {
    this.#stored.clear();
  }
}
