import { readFileSync } from 'node:fs';

export const read = (path) => readFileSync(path, 'utf8');

/** Each worker has its own. */
const counts = new Map();

export function count(text) {
  for (const [word] of text.toLowerCase().matchAll(/\p{L}+/gu)) counts.set(word, (counts.get(word) ?? 0) + 1);
}

export const totals = () => [...counts];
