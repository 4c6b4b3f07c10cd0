// The local command, such as ssh, whose stdin and stdout lead to a relay.
import type { ChildProcess } from 'node:child_process';
import { readFileSync } from 'node:fs';
import type { Socket } from 'node:net';
import { basename } from 'node:path';
import { systemClock } from '../../../worker-runtime/shared/clock.js';
import { HAS_PROCESS_GROUPS, killGroup } from '../../../worker-runtime/shared/system/process-group.js';
import { GREETING, relayFlags } from '../../../worker-runtime/shared/system/remote-bootstrap.js';
import { bundlePath, childProcess } from '../../../worker-runtime/shared/system/start-node.js';
import { killWithParent } from './kill-with-parent.js';
import type { RemoteSettings } from './remote-options.js';
import { commandLineOf, type LinkCommand } from './ssh.js';

const KEPT_CHARACTERS = 1000;
/** How long the command has to exit after its stdin is closed, and how long to wait again after killing it. */
const LINGER_MS = 1000;
const LAST_OUTPUT_MS = 100;
const NEEDED_NODE = 'warmfork needs Node 20.19, or 22.12 or later. Set `execPath` to such a Node.';

let runtimeBundle: Buffer | undefined;

function isRecentEnough(major: number, minor: number): boolean {
  return major > 22 || (major === 22 && minor >= 12) || (major === 20 && minor >= 19);
}

function quoteForShell(word: string): string {
  return /^[\w./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

export class Link {
  readonly input: Socket;
  readonly output: Socket;
  /** Resolves to how the command ended, as in "exited with code 255". */
  readonly ended: Promise<string>;
  readonly #child: ChildProcess;
  readonly #name: string;
  readonly #execPath: string;
  readonly #runtime: Buffer;
  /** The tail of the command's stderr, and of its stdout before the greeting. Quoted in error messages. */
  #recentOutput = '';
  #closed: Promise<void> | undefined;
  /** Once the process group is gone its id may be reused, so it must not be signalled again. */
  #isGroupGone = false;

  /** Throws if the operating system cannot create the process. */
  constructor(command: LinkCommand, { execPath, shell }: RemoteSettings) {
    runtimeBundle ??= readFileSync(bundlePath('remote.cjs'));
    this.#runtime = runtimeBundle;
    const isThroughShell = shell ?? command.argv.some((word) => /^(ssh|rsh)(\.exe)?$/.test(basename(word)));
    const [program, ...args] = commandLineOf(command);
    args.push(isThroughShell ? quoteForShell(execPath) : execPath, ...relayFlags(runtimeBundle.length));
    const child = (this.#child = childProcess().spawn(program, args, { detached: HAS_PROCESS_GROUPS }));
    // Name only the program in errors, because its arguments may contain a password.
    this.#name = `The command \`${command.argv[0]}\``;
    this.#execPath = execPath;
    this.ended = new Promise((resolve) => {
      child.on('error', (error) => resolve(`could not be started (${error.message})`));
      child.once('exit', (code, signal) => {
        this.#kill();
        const how = signal ? `was killed by ${signal}` : `exited with code ${code}`;
        // Output may still arrive after `exit`. Wait for `close` only briefly, since a grandchild may keep stderr open.
        const cancelDeadline = systemClock.after(LAST_OUTPUT_MS, () => resolve(how));
        child.once('close', () => {
          cancelDeadline();
          resolve(how);
        });
      });
    });
    if (!child.stdio) throw new Error(`${this.#name} could not be started: descriptors have run out`);
    [this.input, this.output] = [child.stdin as Socket, child.stdout as Socket];
    for (const pipe of child.stdio as unknown as Socket[]) pipe.unref().on('error', () => {});
    child.stderr.on('data', (chunk: Buffer) => this.#recordOutput(chunk));
    child.unref();
    if (child.pid !== undefined) {
      const cancelKill = killWithParent(child.pid);
      void this.ended.then(cancelKill);
    }
  }

  /** Resolves once the remote Node has sent its greeting and has been sent the runtime. */
  open(): Promise<void> {
    const greeting = new RegExp(`${GREETING}(v(\\d+)\\.(\\d+)\\S*)(\\r?)\\n`);
    let unread = '';
    return new Promise((resolve, reject) => {
      const read = (chunk: Buffer): void => {
        unread += chunk.toString('latin1');
        const [, version, major, minor, fromTerminal] = greeting.exec(unread) ?? [];
        unread = unread.slice(-KEPT_CHARACTERS);
        if (!version) return this.#recordOutput(chunk);
        this.output.off('data', read);
        this.#recentOutput = '';
        if (!isRecentEnough(Number(major), Number(minor))) {
          return reject(new Error(`The far end has Node ${version}, which is too old. ${NEEDED_NODE}`));
        }
        if (fromTerminal)
          return reject(this.explain('gives the far end a terminal, which changes bytes', 'Leave out its -t.'));
        // The relay sends nothing more until it gets a message, so no frame is lost before the channel starts reading.
        // Resolve only once the runtime is written. If it were still buffered, the channel would hold back its first
        // frames until the next heartbeat.
        this.input.write(this.#runtime, (error) => {
          // After an error the command exits, and `ended` rejects this promise with a better explanation.
          if (!error) resolve();
        });
      };
      this.output.on('data', read);
      void this.ended.then((how) => reject(this.#explainRefusal(how)));
    });
  }

  /** Builds an error that quotes the command's output. `what` completes the sentence "The command `ssh` …". */
  explain(what: string, advice = ''): Error {
    const said = this.#recentOutput
      .replaceAll(/\S*%\w\w\S{80,}/g, '…')
      .trim()
      .slice(-KEPT_CHARACTERS);
    return new Error(`${this.#name} ${what}.${advice && ` ${advice}`}${said && ` It said: ${said}`}`);
  }

  /** Resolves when the command has exited. `gentle` gives it time to exit by itself; `forced` kills it at once. */
  close(how: 'gentle' | 'forced'): Promise<void> {
    this.input.end();
    if (how === 'forced') this.#kill();
    return (this.#closed ??= this.#closePipesAfterExit());
  }

  async #closePipesAfterExit(): Promise<void> {
    await new Promise<void>((resolve) => {
      const cancelKill = systemClock.after(LINGER_MS, () => this.#kill());
      // A command that runs as another user cannot be killed. In that case, close its pipes and stop waiting.
      const cancelDeadline = systemClock.after(2 * LINGER_MS, resolve);
      void this.ended.then(() => {
        cancelKill();
        cancelDeadline();
        resolve();
      });
    });
    for (const pipe of this.#child.stdio) pipe?.destroy();
  }

  #kill(): void {
    if (this.#child.pid === undefined || this.#isGroupGone) return;
    killGroup(this.#child.pid);
    this.#isGroupGone = this.#child.exitCode !== null || this.#child.signalCode !== null;
  }

  #recordOutput(chunk: Buffer): void {
    this.#recentOutput = (this.#recentOutput + chunk.toString()).slice(-4 * KEPT_CHARACTERS);
  }

  #explainRefusal(how: string): Error {
    const { exitCode, pid } = this.#child;
    if (pid === undefined) return this.explain(how, 'Check `command`.');
    let advice = 'Check that it logs in without asking for anything.';
    if (/bad option: --import/.test(this.#recentOutput)) advice = `The far end's Node is too old. ${NEEDED_NODE}`;
    else if (exitCode === 126 || exitCode === 127) {
      advice = `Node was not found at the far end as \`${this.#execPath}\`. Install it there, or set \`execPath\`.`;
    }
    return this.explain(`${how} before the far end's Node answered`, advice);
  }
}
