// A real OpenSSH server on loopback, with throwaway keys, that lets the current user in.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { MARK, until } from './processes.js';
import { findProgram, freePort, needsPrograms } from './servers.js';

export const needsSsh = needsPrograms(
  ['sshd', 'ssh', 'ssh-keygen'],
  'install OpenSSH, as with `apt-get install openssh-server`',
);

/** Resolves to its port, unless somebody took that first. */
async function listen(kit, config) {
  const port = await freePort();
  const args = ['-D', '-e', '-f', config, '-p', String(port)];
  const sshd = spawn(findProgram('sshd'), args, { stdio: ['ignore', 'ignore', 'pipe'] });
  const exited = once(sshd, 'exit');
  kit.after(() => (sshd.kill(), sshd.stderr.destroy(), exited));
  let log = '';
  sshd.stderr.on('data', (text) => (log += text));
  await until(() => log.includes('Server listening') || sshd.stderr.readableEnded, 'sshd to listen');
  if (log.includes('Server listening')) return port;
  if (log.includes('Address already in use')) return listen(kit, config);
  throw new Error(`sshd did not start: ${log}`);
}

/** Each login prints banners, on stderr and on stdout. In the client's `config`, every host name means this server. */
export async function startSshd(kit, name = 'far') {
  const folder = kit.folder();
  const write = (file, ...lines) => (writeFileSync(join(folder, file), `${lines.join('\n')}\n`), join(folder, file));
  const [hostKey, userKey] = ['host', 'user'].map((file) => join(folder, file));
  for (const key of [hostKey, userKey]) execFileSync('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-f', key]);
  // As root it confines part of itself there.
  if (process.getuid() === 0) mkdirSync('/run/sshd', { recursive: true });

  const port = await listen(
    kit,
    write(
      'sshd_config',
      'ListenAddress 127.0.0.1',
      `HostKey ${hostKey}`,
      `AuthorizedKeysFile ${userKey}.pub`,
      'PidFile none',
      'StrictModes no',
      'PasswordAuthentication no',
      'KbdInteractiveAuthentication no',
      `Banner ${write('banner', 'Authorised use only')}`,
      `SetEnv ${MARK}=1 HOST_NAME=${name} HOME=${folder} PATH=${dirname(process.execPath)}:/usr/bin:/bin`,
      `ForceCommand printf 'Welcome!\\n\\371 no line break'; eval "$SSH_ORIGINAL_COMMAND"`,
    ),
  );
  const settings = [
    'HostName 127.0.0.1',
    `Port ${port}`,
    `IdentityFile ${userKey}`,
    'IdentitiesOnly yes',
    'IdentityAgent none',
    'BatchMode yes',
    'KexAlgorithms curve25519-sha256',
    `UserKnownHostsFile ${write('known_hosts', `* ${readFileSync(`${hostKey}.pub`, 'utf8')}`)}`,
  ];
  const config = write('ssh_config', ...settings);
  return { port, settings, userKey, command: (...flags) => ['ssh', '-F', config, ...flags, name] };
}
