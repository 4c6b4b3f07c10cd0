// What the parent knows in advance that a local worker will not be able to impose on itself.
import type { NodeCommand } from '../../../worker-runtime/shared/protocol/bodies.js';
import { loadAddon } from '../../../worker-runtime/shared/system/addon.js';
import { hasFlag } from '../../../worker-runtime/shared/system/start-node.js';

export function whyCannotLimit(command: NodeCommand): string | undefined {
  const problem = hasFlag(command, '--no-addons') ? 'The flag --no-addons forbids it.' : loadAddon().problem;
  return problem && `\`limits\` cannot be enforced here, because they need the addon that also forks. ${problem}`;
}

export function whyCannotChangeUser(): string | undefined {
  if (!process.geteuid) return `\`uid\` and \`gid\` do not exist on ${process.platform}.`;
  return process.geteuid() === 0 ? undefined : '`uid` and `gid` need a program that runs as root.';
}
