// What identifies an error besides its own properties, and the notes about what could not be sent with it.
import { ERROR_CLASSES } from './tags.js';

/** The property that maps the name of each property that was left out to the reason. */
export const OMITTED = 'omittedProperties';

const ALWAYS_SENT = ['name', 'message', 'code'];
const IDENTIFYING = ['name', 'code', 'status', 'message'];
const MAX_QUOTED = 500;

/** Undefined also if a getter throws. */
function read(holder: unknown, key: string): unknown {
  try {
    return (holder as Record<string, unknown> | null | undefined)?.[key];
  } catch {
    return undefined;
  }
}

const nameOfClass = (prototype: object): unknown =>
  read(Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value, 'name');

/** The prototypes of the error's own classes, innermost first, and the name of the built-in class that they extend. */
function ancestry(error: object): { prototypes: object[]; builtIn: string } {
  const prototypes: object[] = [];
  for (let link = error; (link = Object.getPrototypeOf(link) as object) !== null;) {
    const name = nameOfClass(link) as string;
    if (ERROR_CLASSES.has(name)) return { prototypes, builtIn: name };
    if (Object.getPrototypeOf(link) !== null) prototypes.push(link);
  }
  return { prototypes, builtIn: 'Error' };
}

export const builtInClassOf = (error: object): string => ancestry(error).builtIn;

/** Its class does not cross, so a thrown error takes along the class's getters and constants, such as `get status()`. */
export function keysOfError(error: object, isThrown: boolean): string[] {
  const keys = new Set(Object.getOwnPropertyNames(error));
  for (const key of ALWAYS_SENT) {
    const isPollution = key === 'code' && key in Object.prototype && read(error, key) === read({}, key);
    if (key in error && !isPollution) keys.add(key);
  }
  for (const prototype of isThrown ? ancestry(error).prototypes : []) {
    for (const key of Object.getOwnPropertyNames(prototype)) {
      // Node's own errors have a getter for `constructor`.
      const isMethod =
        key === 'constructor' || typeof Object.getOwnPropertyDescriptor(prototype, key)!.value === 'function';
      if (!isMethod) keys.add(key);
    }
  }
  return [...keys];
}

/** The name of the error's class, unless `name` says the same. `class NotFound extends Error {}` has the name "Error". */
export function classNameOf(error: object): string | undefined {
  const [prototype] = ancestry(error).prototypes;
  const name = prototype && nameOfClass(prototype);
  const isNews = typeof name === 'string' && name !== '' && name !== 'DOMException' && name !== read(error, 'name');
  return isNews && !('className' in error) ? name : undefined;
}

/** `omitted` maps names to reasons. The stack repeats them, since a log may show nothing else of an error. */
export function noteOmissions(error: object, omitted: Map<string, string>): { [OMITTED]: object; stack?: string } {
  const stack = read(error, 'stack');
  const lines = [...omitted].map(([key, why]) => `\n    [${key} was left out when this error was sent: ${why}]`);
  return {
    // An error that passes through several processes may lose something in each.
    [OMITTED]: { ...(read(error, OMITTED) as object | undefined), ...Object.fromEntries(omitted) },
    stack: typeof stack === 'string' ? stack + lines.join('') : undefined,
  };
}

/** A sentence for the refusal that is sent in place of a thrown value, or nothing if the value has no such fields. */
export function describeRefusedThrow(thrown: unknown): string {
  const fields = IDENTIFYING.flatMap((key) => {
    const value = read(thrown, key);
    if (typeof value === 'number') return [`${key} ${value}`];
    return typeof value === 'string' && value ? [`${key} ${JSON.stringify(value.slice(0, MAX_QUOTED))}`] : [];
  });
  return fields.length > 0 ? ` What was thrown had ${fields.join(', ')}.` : '';
}
