/** The name of the package that a path, URL or specifier belongs to. A file outside any package stands for itself. */
export function packageOf(location: string): string {
  const inside = location.split(/node_modules[/\\]/).at(-1)!;
  if (inside === location && /^(file:|[/.])/.test(location)) return location;
  // Vite's optimizer puts each package into one file there.
  return /^(?:\.vite\/.*|@[^/]+\/[^/]+|[^/]+)/.exec(inside)?.[0] ?? location;
}
