// Helpers for checking values that a user has passed, and for showing them in error messages.
import { inspect } from 'node:util';

export function show(value: unknown): string {
  return inspect(value, { depth: 0, maxStringLength: 60, maxArrayLength: 5, breakLength: Infinity });
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function isCount(value: unknown, least: number): boolean {
  return (Number.isInteger(value) || value === Infinity) && (value as number) >= least;
}
