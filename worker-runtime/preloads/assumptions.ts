// An assumption is something that a preloaded module may have read as it loaded. The module can be used in a test
// file's process only if its assumptions hold there too, at the moment when it is imported.
import type { GlobalState, ObjectState, PropertyState, SharedObjects } from './global-state.js';
import { HIDDEN_STATES, type HiddenState } from './hidden-state.js';
import { FILE_READERS, versionOf, type OutsideReads } from './outside-reads.js';

export interface Assumption {
  holds(): boolean;
}

export const NEVER_HOLDS: Assumption = { holds: () => false };

/** The words in the code that a module ran as it loaded. */
type Words = Set<string>;

export function mentions(words: Words, key: PropertyKey): boolean {
  if (typeof key !== 'symbol') return words.has(String(key));
  return key.description?.match(/[\w$]+/g)?.every((word) => words.has(word)) ?? false;
}

class SameProperty implements Assumption {
  readonly #objects: SharedObjects;
  readonly #owner: object;
  readonly #key: PropertyKey;
  #expected: PropertyState;
  #heldInTemplate = false;

  constructor(objects: SharedObjects, owner: object, key: PropertyKey, expected: PropertyState) {
    [this.#objects, this.#owner, this.#key, this.#expected] = [objects, owner, key, expected];
  }

  holds(): boolean {
    return this.#objects.isSame(this.#owner, this.#key, this.#expected, this.#objects.read(this.#owner, this.#key));
  }

  beforeFork(): void {
    this.#heldInTemplate = this.holds();
  }

  /** Accepts what warmfork itself changes in a forked process, such as `Math.random`. */
  afterFork(): void {
    if (this.#heldInTemplate) this.#expected = this.#objects.read(this.#owner, this.#key);
  }
}

/** The state of the process just before one preload. */
export class Baseline {
  readonly state: GlobalState;
  readonly #hidden = new Map(HIDDEN_STATES.map((hidden) => [hidden, unchanged(hidden)]));

  constructor(state: GlobalState) {
    this.state = state;
  }

  changedHiddenState(): HiddenState | undefined {
    return HIDDEN_STATES.find((hidden) => !this.#hidden.get(hidden)!.holds());
  }

  hiddenStateReadBy(words: Words): Assumption[] {
    const isRead = (hidden: HiddenState): boolean => hidden.words?.some((word) => words.has(word)) ?? true;
    return HIDDEN_STATES.filter(isRead).map((hidden) => this.#hidden.get(hidden)!);
  }
}

function unchanged(hidden: HiddenState): Assumption {
  const expected = hidden.read();
  return { holds: () => hidden.read().every((value, index) => value === expected[index]) };
}

/** Makes assumptions. Modules that make the same one share it, so that it is checked once. */
export class Assumptions {
  readonly #objects: SharedObjects;
  readonly #properties = new Map<ObjectState, Map<PropertyKey, SameProperty>>();

  constructor(objects: SharedObjects) {
    this.#objects = objects;
  }

  /** The assumptions of each module that one preload has loaded, given the words of each. */
  of(modules: Words[], baseline: Baseline, reads: OutsideReads): Assumption[][] {
    const { state } = baseline;
    const made = modules.map((words) => baseline.hiddenStateReadBy(words));
    const assume = (assumption: Assumption, ...clues: string[][]): void => {
      // A clue is a list of words. The modules that mention one are taken for the readers, or else the next clue is tried.
      const readers = clues.map((clue) => modules.map((words) => clue.some((word) => words.has(word))));
      const isReader = readers.find((matches) => matches.includes(true));
      made.forEach((list, index) => isReader?.[index] && list.push(assumption));
    };

    const variables = state.get(process.env)!;
    for (const name of reads.variables) assume(this.#sameProperty(process.env, variables, name), [name], ['env']);
    const hasSameNames = (): boolean => Object.keys(process.env).every((name) => variables.has(name));
    if (reads.listsVariables) assume({ holds: hasSameNames }, ['env']);
    for (const [path, version] of reads.files) assume({ holds: () => versionOf(path) === version }, FILE_READERS);

    modules.forEach((words, index) => {
      for (const owner of this.#objects.namedBy(words)) {
        const properties = state.get(owner)!;
        const candidates = words.size < properties.size ? words : properties.keys();
        for (const key of candidates) {
          if (properties.has(key) && mentions(words, key))
            made[index]!.push(this.#sameProperty(owner, properties, key));
        }
      }
    });
    return made;
  }

  beforeFork(): void {
    for (const properties of this.#properties.values()) properties.forEach((property) => property.beforeFork());
  }

  afterFork(): void {
    for (const properties of this.#properties.values()) properties.forEach((property) => property.afterFork());
  }

  #sameProperty(owner: object, state: ObjectState, key: PropertyKey): Assumption {
    const known = this.#properties.get(state) ?? new Map<PropertyKey, SameProperty>();
    if (!known.has(key)) known.set(key, new SameProperty(this.#objects, owner, key, state.get(key)));
    return this.#properties.set(state, known).get(state)!.get(key)!;
  }
}
