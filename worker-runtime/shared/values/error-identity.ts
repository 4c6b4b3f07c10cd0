// Helpers for sending an error: its class, its inherited properties, and notes on the properties that were omitted.
import { ERROR_CLASSES } from './tags.js';

/** The property that maps the name of each property that was left out to the reason. */
export const OMITTED = 'omittedProperties';

const ALWAYS_SENT = ['name', 'message', 'code'];
const IDENTIFYING = ['name', 'code', 'status', 'message'];
const MAX_QUOTED = 500;

/** Reads a property, or returns undefined if its getter throws. */
function read(holder: unknown, key: string): unknown {
  try {
    return (holder as Record<string, unknown> | null | undefined)?.[key];
  } catch {
    return undefined;
  }
}

const nameOfClass = (prototype: object): unknown =>
  read(Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value, 'name');

/** The prototypes of the error's custom classes, most derived first, and the built-in class that they extend. */
function ancestry(error: object): { prototypes: object[]; builtIn: string } {
  const prototypes: object[] = [];
  for (let proto = error; (proto = Object.getPrototypeOf(proto) as object) !== null;) {
    const name = nameOfClass(proto) as string;
    if (ERROR_CLASSES.has(name)) return { prototypes, builtIn: name };
    if (Object.getPrototypeOf(proto) !== null) prototypes.push(proto);
  }
  return { prototypes, builtIn: 'Error' };
}

export const builtInClassOf = (error: object): string => ancestry(error).builtIn;

/**
 * The names of the properties to send. An error's class is not sent, so for a thrown error the list includes the
 * getters and constants that it inherits from its class, such as `get status()`.
 */
export function keysOfError(error: object, isThrown: boolean): string[] {
  const keys = new Set(Object.getOwnPropertyNames(error));
  for (const key of ALWAYS_SENT) {
    const isPollution = key === 'code' && key in Object.prototype && read(error, key) === read({}, key);
    if (key in error && !isPollution) keys.add(key);
  }
  for (const prototype of isThrown ? ancestry(error).prototypes : []) {
    for (const [key, descriptor] of Object.entries(Object.getOwnPropertyDescriptors(prototype))) {
      // Node's own errors have a getter for `constructor`.
      const isMethod = key === 'constructor' || typeof descriptor.value === 'function';
      if (!isMethod) keys.add(key);
    }
  }
  return [...keys];
}

/**
 * The error's class name, if it differs from `name`, as with `class NotFound extends Error {}`, whose instances have
 * the name "Error".
 */
export function classNameOf(error: object): string | undefined {
  const [prototype] = ancestry(error).prototypes;
  const name = prototype && nameOfClass(prototype);
  const isInformative =
    typeof name === 'string' && name !== '' && name !== 'DOMException' && name !== read(error, 'name');
  return isInformative && !('className' in error) ? name : undefined;
}

/** `omitted` maps property names to reasons. They are added to the stack too, since logs often show only that. */
export function noteOmissions(error: object, omitted: Map<string, string>): { [OMITTED]: object; stack?: string } {
  const stack = read(error, 'stack');
  const lines = [...omitted].map(([key, why]) => `\n    [${key} was left out when this error was sent: ${why}]`);
  return {
    // An error that passes through several processes may lose something in each.
    [OMITTED]: { ...(read(error, OMITTED) as object | undefined), ...Object.fromEntries(omitted) },
    stack: typeof stack === 'string' ? stack + lines.join('') : undefined,
  };
}

/** Quotes the name, code, status and message of a thrown value that could not be sent. Empty if it has none. */
export function describeRefusedThrow(thrown: unknown): string {
  const fields = IDENTIFYING.flatMap((key) => {
    const value = read(thrown, key);
    if (typeof value === 'number') return [`${key} ${value}`];
    return typeof value === 'string' && value ? [`${key} ${JSON.stringify(value.slice(0, MAX_QUOTED))}`] : [];
  });
  return fields.length > 0 ? ` What was thrown had ${fields.join(', ')}.` : '';
}
