// Finds functions among a module's exports.
import { WarmforkError } from '../shared/errors.js';

export type UserFunction = (...args: unknown[]) => unknown;
export type Exports = Record<string, unknown>;

function hasProperties(value: unknown): value is Exports {
  return typeof value === 'function' || (typeof value === 'object' && value !== null);
}

/** Where an export may be: Node sees only some of a CommonJS module's exports, and puts all of them under `default`. */
function holdersIn(namespace: Exports): Exports[] {
  return Object.hasOwn(namespace, 'default') && hasProperties(namespace.default)
    ? [namespace.default, namespace]
    : [namespace];
}

export function findExport(namespace: Exports, name: string): UserFunction | undefined {
  const own = Object.hasOwn(namespace, name) ? namespace[name] : undefined;
  for (const holder of holdersIn(namespace)) {
    // A name may come from a user's input, and must not reach what every object or function has.
    if (name in Function.prototype && !Object.prototype.propertyIsEnumerable.call(holder, name)) continue;
    const found = holder[name];
    // Nor may it reach what has been added to Object.prototype.
    if (found === Reflect.get(Object.prototype, name) && !Object.hasOwn(holder, name)) continue;
    const isShadowed = typeof own === 'function' && own !== found;
    if (typeof found === 'function' && !isShadowed) {
      // Not `found.bind`, which may be the function's own: in an Express app it is an HTTP verb.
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

/** Gives the function for each job: the target, or the export that the job names. */
export type Targets = (name: string | undefined) => UserFunction;

/** A module that was named alone need not have a default export, if it has others for `pool.api`. */
export function targetsIn(module: string, exported: string | undefined, namespace: Exports): Targets {
  const target = findExport(namespace, exported ?? 'default');
  const cause = target ? undefined : missingExport(module, exported ?? 'default', namespace);
  if (cause && (exported !== undefined || functionsIn(namespace).length === 0)) throw cause;
  return (name) => {
    const found = name === undefined ? target : findExport(namespace, name);
    if (found) return found;
    if (name !== undefined)
      throw new WarmforkError('ERR_INVALID_OPTION', missingExport(module, name, namespace).message);
    throw new WarmforkError('ERR_WORKER_START', `${cause!.message} Name one in the target, or call it on pool.api.`, {
      cause,
    });
  };
}
