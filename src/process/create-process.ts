// Gives a new process its two sockets, whoever goes on to make it.
import type { ChildProcess } from 'node:child_process';
import { closeSync } from 'node:fs';
import { Socket } from 'node:net';
import { loadAddon, type Addon } from '../../worker-runtime/addon.js';
import { INHERITED_ENDS, type Ends } from '../../worker-runtime/start-node.js';
import { RuntimeProcess } from './runtime-process.js';

/** `handOver` passes the child's ends on. They are closed here afterwards, and so is everything if it throws. */
export function withSocketPairs(addon: Addon, handOver: (ends: Ends) => void): RuntimeProcess {
  const pairs: [ours: number, theirs: number][] = [];
  try {
    while (pairs.length < 2) pairs.push(addon.socketPair());
    handOver({ channel: pairs[0]![1], lifeline: pairs[1]![1] });
  } catch (error) {
    for (const [ours] of pairs) closeSync(ours);
    throw error;
  } finally {
    for (const [, theirs] of pairs) closeSync(theirs);
  }
  const [channel, lifeline] = pairs.map(([fd]) => new Socket({ fd, readable: true, writable: true }));
  return new RuntimeProcess({ channel: channel!, lifeline: lifeline! });
}

function withPipesOf(child: ChildProcess): RuntimeProcess {
  // A child that could not be created has no pipes.
  const socketAt = (fd: number): Socket => (child.stdio?.[fd] as Socket | undefined) ?? new Socket().destroy();
  return new RuntimeProcess({ channel: socketAt(INHERITED_ENDS.channel), lifeline: socketAt(INHERITED_ENDS.lifeline) });
}

/** Makes a child of this very process. */
export function createOwnChild(start: (ends: Ends<number | 'pipe'>) => ChildProcess): RuntimeProcess {
  const { addon } = loadAddon();
  let child!: ChildProcess;
  const created = addon
    ? withSocketPairs(addon, (ends) => (child = start(ends)))
    : withPipesOf((child = start({ channel: 'pipe', lifeline: 'pipe' })));
  if (child.pid !== undefined) created.started(child.pid);
  child.on('error', (error) => created.failedToStart(error));
  // On Windows a channel cannot be polled for its last frames, and `close` waits for them.
  child.once(
    process.platform === 'win32' ? 'close' : 'exit',
    (exitCode: number | null, signal: NodeJS.Signals | null) => created.ended({ exitCode, signal }),
  );
  child.unref();
  return created;
}
