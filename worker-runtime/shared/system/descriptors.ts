/** A process's descriptors, by name. Each pair has its other end in the parent. */
export interface Descriptors<End = number> {
  /** Frames travel here. */
  channel: End;
  /** When the parent's end closes, the process is killed. */
  lifeline: End;
  /** A template receives its workers' ends here. */
  mailbox?: End;
  /** For the function of `template.run`. */
  socket?: End;
  /** With `stdio: 'pipe'`. They become descriptors 1 and 2. */
  stdout?: End;
  stderr?: End;
  /** Shared memory. If there is some, frames travel there, and the channel only wakes the other side. */
  memory?: End;
  /** From `sendHandle`, numbered from 0. */
  [handle: `handle${number}`]: End;
}

export type PairName = 'channel' | 'lifeline' | 'mailbox' | 'socket' | 'stdout' | 'stderr';

export function nameDescriptors<End>(names: readonly string[], endAt: (index: number) => End): Descriptors<End> {
  return Object.fromEntries(names.map((name, index) => [name, endAt(index)])) as unknown as Descriptors<End>;
}

export function listDescriptors<End>(descriptors: Descriptors<End>): End[] {
  return Object.values(descriptors) as End[];
}

/** The descriptors at which a fresh process has its ends. Their names are its arguments. */
export function inheritedDescriptors(names: readonly string[]): Descriptors {
  let next = 3;
  return nameDescriptors(names, (index) => ['stdout', 'stderr'].indexOf(names[index]!) + 1 || next++);
}
