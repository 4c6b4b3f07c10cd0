import { WarmforkError } from '../shared/errors.js';

export type UserFunction = (...args: unknown[]) => unknown;
export type Exports = Record<string, unknown>;

function hasProperties(value: unknown): value is Exports {
  return typeof value === 'function' || (typeof value === 'object' && value !== null);
}

/** The objects to search. Node detects only some exports of a CommonJS module, but all are under `default`. */
function holdersIn(namespace: Exports): Exports[] {
  return Object.hasOwn(namespace, 'default') && hasProperties(namespace.default)
    ? [namespace.default, namespace]
    : [namespace];
}

export function findExport(namespace: Exports, name: string): UserFunction | undefined {
  const own = Object.hasOwn(namespace, name) ? namespace[name] : undefined;
  for (const holder of holdersIn(namespace)) {
    // The name may come from untrusted input, so it must not find built-in members such as `constructor` or `call`.
    if (name in Function.prototype && !Object.prototype.propertyIsEnumerable.call(holder, name)) continue;
    const found = holder[name];
    // Nor may it find a function that has been added to Object.prototype.
    if (found === Reflect.get(Object.prototype, name) && !Object.hasOwn(holder, name)) continue;
    const isShadowed = typeof own === 'function' && own !== found;
    if (typeof found === 'function' && !isShadowed) {
      // Avoid `found.bind`, because the function may have its own `bind` property. An Express app does, for the HTTP
      // method BIND.
      return (...args) => Reflect.apply(found, holder, args) as unknown;
    }
  }
  return undefined;
}

function functionsIn(namespace: Exports): string[] {
  const names = new Set(holdersIn(namespace).flatMap((holder) => Object.keys(holder)));
  return [...names].filter((name) => name !== 'module.exports' && findExport(namespace, name));
}

export function missingExport(module: string, name: string, namespace: Exports): Error {
  const functions = functionsIn(namespace);
  const offer = functions.length > 0 ? `It exports these functions: ${functions.join(', ')}` : 'It exports no function';
  return new TypeError(`${module} exports no function named "${name}". ${offer}.`);
}

/** Returns the function to run for a job: the export that the job names, or else the pool's target. */
export type Targets = (name: string | undefined) => UserFunction;

/** A target without `#export` needs no default export if the module has other functions for `pool.api` to call. */
export function targetsIn(module: string, exported: string | undefined, namespace: Exports): Targets {
  const target = findExport(namespace, exported ?? 'default');
  const findNamed = (name: string): UserFunction => {
    const found = findExport(namespace, name);
    if (found) return found;
    throw new WarmforkError('ERR_INVALID_OPTION', missingExport(module, name, namespace).message);
  };
  if (target) return (name) => (name === undefined ? target : findNamed(name));

  const cause = missingExport(module, exported ?? 'default', namespace);
  if (exported !== undefined || functionsIn(namespace).length === 0) throw cause;
  return (name) => {
    if (name !== undefined) return findNamed(name);
    const message = `${cause.message} Name one in the target, or call it on pool.api.`;
    throw new WarmforkError('ERR_WORKER_START', message, { cause });
  };
}
