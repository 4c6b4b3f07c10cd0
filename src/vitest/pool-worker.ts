// What Vitest holds for each test file: the end of a connection to the file's process.
import { EventEmitter, once } from 'node:events';
import { pathToFileURL } from 'node:url';
import type { PoolOptions, PoolWorker, WorkerRequest, WorkerResponse } from 'vitest/node';
import { exchangeMessages } from '../../worker-runtime/shared/vitest/message-socket.js';
import type { ImportTimes } from '../../worker-runtime/shared/vitest/reports.js';
import type { Template } from '../index.js';
import { importVitestNode, type ProjectTemplates, type Source, type StartRequest } from './project-templates.js';
import { inRuntime } from './steps.js';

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
  readonly #pool: PoolOptions;
  readonly #templates: ProjectTemplates;
  #connection: Connection | undefined;
  /** Handles the messages that Vitest sends before there is a connection, one after another. */
  #earlyMessages: Promise<unknown> = Promise.resolve();
  /** Set if the process is to be forked only once the file is known, since its imports decide the template. */
  #deferred: { start: StartRequest; source: Source & { hasEnvironment: true } } | undefined;
  /** Set while the answer to a deferred `start` is awaited. Vitest has already been given one. */
  #onStarted: (() => void) | undefined;

  constructor(pool: PoolOptions, templates: ProjectTemplates) {
    super();
    [this.#pool, this.#templates] = [pool, templates];
  }

  /** The work begins with Vitest's `start` message, which says how to set up the environment. */
  async start(): Promise<void> {}

  deserialize(message: unknown): unknown {
    return message;
  }

  send(message: WorkerRequest): void {
    if (this.#connection && !this.#onStarted) return this.#connection.send(message);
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
      const source = await this.#templates.sourceFor(this.#pool, message);
      if (source?.hasEnvironment) {
        this.#deferred = { start: message, source };
        return void this.emit('message', started());
      }
      this.#connection = await (source ? this.#run(source.template.fork()) : this.#useForksPool());
    } else if (!this.#connection) {
      if (!this.#deferred) return;
      await this.#startDeferred(
        message.type === 'run' || message.type === 'collect' ? message.context.files[0] : undefined,
      );
    }
    this.#connection!.send(message);
  }

  async #startDeferred(file: { filepath: string } | undefined): Promise<void> {
    const { start, source } = this.#deferred!;
    const imports = await source.scanner.scan(file?.filepath);
    const connection = await source.templates.startFor(imports, source, (copy) => this.#run(copy));
    await new Promise<void>((resolve) => {
      [this.#connection, this.#onStarted] = [connection, resolve];
      connection.send(start);
    });
    this.#onStarted = undefined;
  }

  #receive(message: unknown): void {
    const { importTimes, type } = Object(message) as Partial<ImportTimes & WorkerResponse>;
    if (type === 'started' && this.#onStarted) return this.#onStarted();
    if (!importTimes) return void this.emit('message', message);
    const planner = this.#deferred?.source.templates.planner;
    for (const [path, ms] of importTimes) planner?.learnImportTime(pathToFileURL(path).href, ms);
  }

  async #run(template: Template): Promise<Connection> {
    const { outputStream, errorStream } = this.#pool.project.vitest.logger;
    const socket = await template.run(inRuntime('runTestFile'), {
      onOutput: (stream, chunk) => void (stream === 'stdout' ? outputStream : errorStream).write(chunk),
    });
    const send = exchangeMessages(socket, (message) => this.#receive(message));
    // An error on the socket means that the process is gone, and its exit says more.
    const closed = once(
      socket.on('error', () => {}).on('end', () => socket.destroy()),
      'close',
    ).catch(() => {});
    const gone = Promise.all([socket.exited(), closed]).then(([{ exitCode, signal }]) => {
      this.#onStarted?.();
      this.emit('exit', exitCode, signal);
    });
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
    const { ForksPoolWorker } = await importVitestNode(this.#pool.distPath);
    const worker = new ForksPoolWorker(this.#pool);
    await worker.start();
    for (const event of ['message', 'error', 'exit'])
      worker.on(event, (...args: unknown[]) => this.emit(event, ...args));
    return worker;
  }
}
