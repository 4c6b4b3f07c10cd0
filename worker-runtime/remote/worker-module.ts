// warmfork is not installed on the remote host, so imports of `warmfork/worker` are resolved to this bundle's copy.
import { Module } from 'node:module';

const NAME = 'warmfork/worker';
const KEY = 'warmfork.worker-module';

type Context = { conditions: string[] };
type Resolve = (specifier: string, context: Context) => unknown;

interface Loader {
  _load(this: unknown, request: string, ...rest: unknown[]): unknown;
  register(url: string): void;
  registerHooks?(hooks: { resolve(specifier: string, context: Context, next: Resolve): unknown }): void;
}

const toUrl = (source: string): string => `data:text/javascript,${encodeURIComponent(source)}`;

export function offerWorkerModule(api: object): void {
  const loader = Module as unknown as Loader;
  const load = Reflect.get(loader, '_load');
  loader._load = function (request, ...rest) {
    return request === NAME ? api : load.call(this, request, ...rest);
  };

  Object.defineProperty(globalThis, Symbol.for(KEY), { value: api });
  const url = toUrl(`export const { ${Object.keys(api).join(', ')} } = globalThis[Symbol.for('${KEY}')];`);
  const answer = { url, shortCircuit: true };
  if (loader.registerHooks) {
    loader.registerHooks({ resolve: (name, context, next) => (name === NAME ? answer : next(name, context)) });
  } else {
    const body = `name === '${NAME}' ? ${JSON.stringify(answer)} : next(name, context)`;
    loader.register(toUrl(`export const resolve = (name, context, next) => ${body};`));
  }
}
