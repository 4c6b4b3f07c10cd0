import { closestMatch } from 'leven';
import { invalidOption } from '../errors.js';
import { isCount, isRecord, show } from '../inspect-values.js';
import { equivalentOf, plainName } from './other-pools.js';

export interface Rule {
  accepts(value: unknown): boolean;
  /** Completes "`name` must be …". */
  expected: string;
}

export type Rules<Options> = Record<keyof Options & string, Rule>;

export function count(least: number): Rule {
  return { accepts: (value) => isCount(value, least), expected: `a whole number from ${least}, or Infinity` };
}

export function finiteCount(least: number): Rule {
  return { accepts: (value) => isCount(value, least) && value !== Infinity, expected: `a whole number from ${least}` };
}

export function pickRules<Name extends string>(
  rules: Record<NoInfer<Name>, Rule>,
  names: readonly Name[],
): Record<Name, Rule> {
  return Object.fromEntries(names.map((name) => [name, rules[name]])) as Record<Name, Rule>;
}

export const milliseconds: Rule = {
  accepts: (value) => typeof value === 'number' && value >= 0,
  expected: 'a number of milliseconds, or Infinity',
};

export const timeLimit: Rule = {
  accepts: (value) => typeof value === 'number' && value > 0,
  expected: 'a number of milliseconds above 0, or Infinity for no limit',
};

export const callback: Rule = { accepts: (value) => typeof value === 'function', expected: 'a function' };

export const signalRule: Rule = {
  accepts: (value) => isRecord(value) && 'aborted' in value && typeof value.addEventListener === 'function',
  expected: 'an AbortSignal',
};

export function oneOf(...choices: (string | boolean)[]): Rule {
  const names = choices.map((choice) => (typeof choice === 'string' ? `'${choice}'` : String(choice)));
  return { accepts: (value) => choices.includes(value as string), expected: `one of ${names.join(', ')}` };
}

function nearestName(name: string, names: string[]): string | undefined {
  const byLowerCase = new Map(names.map((known) => [known.toLowerCase(), known]));
  const guess = plainName(name);
  const maxDistance = Math.max(2, Math.floor(guess.length / 3));
  const match = [guess, `${guess}ms`, guess.replace(/ms$/, '')].find((candidate) => byLowerCase.has(candidate));
  return byLowerCase.get(match ?? closestMatch(guess, [...byLowerCase.keys()], { maxDistance }) ?? '');
}

function hintFor(name: string, names: string[]): string {
  const equivalent = equivalentOf(name);
  const hasEquivalent = equivalent?.option !== undefined && names.includes(equivalent.option);
  if (hasEquivalent) return [`Did you mean \`${equivalent.option}\`?`, equivalent.note].filter(Boolean).join(' ');
  const sameName = names.find((known) => plainName(known) === plainName(name));
  if (equivalent?.advice && !sameName) return equivalent.advice;
  const nearest = nearestName(name, names);
  return nearest ? `Did you mean \`${nearest}\`?` : `Its options are: ${names.join(', ')}.`;
}

/** Validates options and returns a copy without the undefined ones. `where` names the caller in errors, as "run()". */
export function checkOptions<Options>(options: unknown, rules: Rules<Options>, where: string): Partial<Options> {
  if (options === undefined) return {};
  if (!isRecord(options)) throw invalidOption(`The options of ${where} must be an object, not ${show(options)}.`);
  const given: Record<string, unknown> = {};
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(rules, name)) {
      throw invalidOption(`${where} has no option \`${name}\`. ${hintFor(name, Object.keys(rules))}`);
    }
    if (value === undefined) continue;
    const rule = rules[name as keyof Rules<Options>];
    if (!rule.accepts(value)) throw invalidOption(`\`${name}\` must be ${rule.expected}, not ${show(value)}.`);
    given[name] = value;
  }
  return given as Partial<Options>;
}

/**
 * Hides `names` from the hints in error messages. They stay in the rules, so that passing one as `undefined` is not
 * refused as an unknown option.
 */
export function withUnlisted<Known extends object>(rules: Known, names: readonly string[]): Known {
  return Object.defineProperties({ ...rules }, Object.fromEntries(names.map((name) => [name, { enumerable: false }])));
}

/** Validates the options of a `close()` or `stop()`, and returns their `timeoutMs`. */
export function timeoutIn(options: unknown, where: string): number | undefined {
  return checkOptions<{ timeoutMs: number }>(options, { timeoutMs: milliseconds }, where).timeoutMs;
}
