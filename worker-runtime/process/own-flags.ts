import { KNOWS_TUNING_FLAGS } from '../shared/v8-flags.js';

/** The flags that this process was started with, without their values. Node takes `_` for `-` in a flag's name. */
export function ownFlagNames(): string[] {
  const words = [...process.execArgv, ...(process.env.NODE_OPTIONS?.split(' ') ?? [])];
  return words.flatMap((word) => /^"?(-[\w-]+)/.exec(word)?.[1]?.replaceAll('_', '-') ?? []);
}

export const hasPreloads = (): boolean => ownFlagNames().some((name) => /^(-r|--require|--import)$/.test(name));

/** False for a flag that the user has set, or that this V8 may not know. */
export const mayTuneWith = (flag: string): boolean => KNOWS_TUNING_FLAGS && !ownFlagNames().includes(flag);
