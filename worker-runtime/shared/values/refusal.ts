import { types } from 'node:util';
import { describeThrown, WarmforkError } from '../errors.js';

const MAX_PRINTED_PATH = 300;

/** Thrown for a value that cannot be sent. As it propagates, each enclosing container prepends its path segment. */
export class Refusal {
  readonly #problem: string;
  readonly #details: { cause?: unknown };
  readonly #advice: string;
  #path = '';

  constructor(problem: string, details: { cause?: unknown } = {}, advice = 'Send plain data instead.') {
    this.#advice = advice;
    this.#problem = problem;
    this.#details = details;
  }

  /** Wraps any other thrown value, which can only have come from a getter of the value being encoded. */
  static of(thrown: unknown): Refusal {
    if (thrown instanceof Refusal) return thrown;
    return new Refusal(`could not be read (${describeThrown(thrown)})`, { cause: thrown });
  }

  static at(segment: string, thrown: unknown): Refusal {
    const refusal = Refusal.of(thrown);
    refusal.#path = segment + refusal.#path;
    return refusal;
  }

  #pathFrom(root: string): string {
    return (root + this.#path).replace(/^\./, '');
  }

  /** Such as "response.config.adapter is a function". */
  describe(root = ''): string {
    const path = this.#pathFrom(root);
    return `${path.length > MAX_PRINTED_PATH ? `${path.slice(0, MAX_PRINTED_PATH)}…` : path} ${this.#problem}`;
  }

  toError(root: string): WarmforkError {
    const path = this.#pathFrom(root);
    const isGeneratorJob = path === 'result' && this.#problem.endsWith('Generator');
    const advice = isGeneratorJob ? 'Read a generator with pool.stream() or pool.streams.' : this.#advice;
    const message = `${this.describe(root)}, so it cannot be sent to another process. ${advice}`;
    return new WarmforkError('ERR_SERIALIZE', message, { ...this.#details, path });
  }
}

export function keySegment(key: string): string {
  if (/^[A-Za-z_$][\w$]*$/.test(key)) return `.${key}`;
  return /^(0|[1-9]\d*)$/.test(key) ? `[${key}]` : `[${JSON.stringify(key)}]`;
}

export function refuseKind(kind: string): Refusal {
  return new Refusal(`is ${/^[AEIO]/i.test(kind) ? 'an' : 'a'} ${kind}`);
}

function hasGetter(prototype: object | null): boolean {
  if (prototype === null || Object.getPrototypeOf(prototype) === null) return false;
  const descriptors = Object.values(Object.getOwnPropertyDescriptors(prototype));
  return descriptors.some((descriptor) => 'get' in descriptor) || hasGetter(Object.getPrototypeOf(prototype) as object);
}

/** An instance is sent as its own enumerable properties. This throws if its state is elsewhere, as in a Promise. */
export function refuseIfOpaque(value: object, tag: string): void {
  if (tag !== 'Object') {
    const { isPromise, isWeakMap, isWeakSet, isGeneratorObject, isModuleNamespaceObject, isArgumentsObject } = types;
    const checks = [isPromise, isWeakMap, isWeakSet, isGeneratorObject, isModuleNamespaceObject, isArgumentsObject];
    if (checks.some((check) => check(value)) || Object.keys(value).length === 0) throw refuseKind(tag);
  } else if (Object.keys(value).length === 0 && hasGetter(Object.getPrototypeOf(value) as object | null)) {
    throw refuseKind(`${value.constructor.name} whose state is private`);
  }
}
