// V8 rejects all cached bytecode while any flag differs from its usual value, so a flag is set only for a moment.

/** V8 prints an error for a flag that it does not know. So flags that only tune it are not set in newer versions. */
export const KNOWS_TUNING_FLAGS = Number.parseInt(process.versions.v8) <= 14;

/** Sets a V8 flag, and returns a function that restores it. If the flag already had this value, nothing is restored. */
export function setFlag(name: string, isOn: boolean): () => void {
  const { setFlagsFromString, cachedDataVersionTag } = process.getBuiltinModule('node:v8');
  const set = (value: boolean): void => setFlagsFromString(value ? `--${name}` : `--no-${name}`);
  const tag = cachedDataVersionTag();
  set(isOn);
  return tag === cachedDataVersionTag() ? () => {} : () => set(!isOn);
}
