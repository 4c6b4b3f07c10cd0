/** Enough for any module. Names may come from a user's input. */
const MAX_REMEMBERED = 1000;

/** An object that has a function for every name, except those that `await` and `JSON.stringify` would call. */
export function byName<Made>(make: (name: string) => Made): Record<string, Made> {
  const made = new Map<string, Made>();
  return new Proxy(Object.create(null) as Record<string, Made>, {
    get(_target, name) {
      if (typeof name === 'symbol' || name === 'then' || name === 'toJSON') return undefined;
      const found = made.get(name) ?? make(name);
      if (made.size < MAX_REMEMBERED) made.set(name, found);
      return found;
    },
  });
}
