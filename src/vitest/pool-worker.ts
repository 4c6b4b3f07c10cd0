// The object through which Vitest talks to the process of one test file.
import { EventEmitter, once } from 'node:events';
import type { PoolOptions, PoolWorker, WorkerRequest, WorkerResponse } from 'vitest/node';
import { exchangeMessages } from '../../worker-runtime/shared/vitest/message-socket.js';
import type { Template } from '../index.js';
import { importVitestNode, type ProjectTemplates } from './project-templates.js';
import { runtimeTarget } from './steps.js';
import type { Timings } from './timings.js';

export const POOL_NAME = 'warmfork';

/** As in Vitest's `forks` pool: how long a process may go on after it has been told to end. */
const KILL_AFTER_MS = 500;

interface Connection {
  send(message: WorkerRequest): void;
  stop(): Promise<void>;
}

const started = (error?: unknown): WorkerResponse => ({ __vitest_worker_response__: true, type: 'started', error });

export class WarmforkWorker extends EventEmitter implements PoolWorker {
  readonly name = POOL_NAME;
  readonly cacheFs = true;
  readonly #vitestOptions: PoolOptions;
  readonly #templates: ProjectTemplates;
  readonly #timings: Timings;
  #connection: Connection | undefined;
  /** Handles the messages that Vitest sends before there is a connection, one after another. */
  #earlyMessages: Promise<unknown> = Promise.resolve();

  constructor(vitestOptions: PoolOptions, templates: ProjectTemplates, timings: Timings) {
    super();
    this.#vitestOptions = vitestOptions;
    this.#templates = templates;
    this.#timings = timings;
  }

  /** Does nothing. The process is made on Vitest's `start` message, which says how to set up the environment. */
  async start(): Promise<void> {}

  deserialize(message: unknown): unknown {
    return message;
  }

  send(message: WorkerRequest): void {
    if (this.#connection) return this.#connection.send(message);
    this.#earlyMessages = this.#earlyMessages
      .then(() => this.#sendEarly(message))
      .catch((error: unknown) => {
        if (message.type === 'start') this.emit('message', started(error));
        else this.emit('error', error);
      });
  }

  async stop(): Promise<void> {
    await this.#earlyMessages;
    await this.#connection?.stop();
  }

  async #sendEarly(message: WorkerRequest): Promise<void> {
    if (message.type === 'start') {
      const startedAt = performance.now();
      const template = await this.#templates.templateFor(message);
      this.#connection = await (template ? this.#run(template) : this.#useForksPool());
      this.#timings.addStart(performance.now() - startedAt);
    }
    this.#connection?.send(message);
  }

  async #run(template: Template): Promise<Connection> {
    const { outputStream, errorStream } = this.#vitestOptions.project.vitest.logger;
    const socket = await template.run(runtimeTarget('runTestFile'), {
      onOutput: (stream, chunk) => void (stream === 'stdout' ? outputStream : errorStream).write(chunk),
    });
    const send = exchangeMessages(socket, (message) => this.emit('message', message));
    // An error on the socket means that the process is gone, and the `exit` event will say why.
    const closed = once(
      socket.on('error', () => {}).on('end', () => socket.destroy()),
      'close',
    ).catch(() => {});
    const gone = Promise.all([socket.exited(), closed]).then(([end]) => this.emit('exit', end.exitCode, end.signal));
    return {
      send,
      async stop() {
        const timer = setTimeout(() => void socket.kill(), KILL_AFTER_MS);
        socket.end();
        await gone;
        clearTimeout(timer);
      },
    };
  }

  async #useForksPool(): Promise<Connection> {
    const { ForksPoolWorker } = await importVitestNode(this.#vitestOptions.distPath);
    const worker = new ForksPoolWorker(this.#vitestOptions);
    await worker.start();
    for (const event of ['message', 'error', 'exit'])
      worker.on(event, (...args: unknown[]) => this.emit(event, ...args));
    return worker;
  }
}
