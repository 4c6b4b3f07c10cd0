/** Caps the cache, because names may come from untrusted input. No module has this many exports. */
const MAX_REMEMBERED = 1000;

/** An object with a function for every name except `then` and `toJSON`, which `await` and `JSON.stringify` call. */
export function byName<Made>(make: (name: string) => Made): Record<string, Made> {
  // Not a Map: this also runs in workers, whose jobs may have replaced its methods.
  const made = { __proto__: null } as object as Record<string, Made>;
  let count = 0;
  return new Proxy(Object.create(null) as Record<string, Made>, {
    get(_target, name) {
      if (typeof name === 'symbol' || name === 'then' || name === 'toJSON') return undefined;
      return made[name] ?? (count++ < MAX_REMEMBERED ? (made[name] = make(name)) : make(name));
    },
  });
}
