// A worker process in virtual time. Its job runner and both ends of its channel are the real ones.
import { RuntimeProcess } from '../../dist/src/process/runtime-process.js';
import { Channel } from '../../dist/worker-runtime/shared/channel/channel.js';
import { HEADER_BYTES, writeHeader } from '../../dist/worker-runtime/shared/frames/frames.js';
import { Message } from '../../dist/worker-runtime/shared/protocol/messages.js';
import { decodeValue } from '../../dist/worker-runtime/shared/values/codec.js';
import { Worker } from '../../dist/worker-runtime/worker/worker.js';
import { createJobs } from './jobs.js';

const WAKE_MS = 0.05;
const TURN_MS = 0.01;

/** As with shared memory, a poll finds a frame at once, and otherwise the reader hears of it a moment later. */
class MemoryWire {
  isClosed = false;
  isDelivered = true;
  #inbox = [];
  #isReading = false;
  #isWakeDue = false;

  constructor(listener, after) {
    this.listener = listener;
    this.after = after;
  }

  write(type, id, payload) {
    const frame = Buffer.alloc(HEADER_BYTES + payload.length);
    writeHeader(frame, 0, type, id, payload.length);
    frame.set(payload, HEADER_BYTES);
    this.peer.#inbox.push(frame);
    return true;
  }

  flush(urgency) {
    const { peer } = this;
    if (urgency === 'quiet' || peer.#isWakeDue) return;
    peer.#isWakeDue = true;
    peer.after(WAKE_MS, () => ((peer.#isWakeDue = false), peer.poll()));
  }

  poll() {
    if (this.#isReading || this.isClosed) return false;
    this.#isReading = true;
    this.listener.bytes(Buffer.concat(this.#inbox.splice(0)));
    this.#isReading = false;
    return true;
  }

  setPaused() {}

  close() {
    this.isClosed = true;
  }
}

/** A worker's event loop, which stands still while a job is busy. */
class BlockableLoop {
  isDead = false;
  #clock;
  /** Set while it is blocked: the callbacks that have come due. */
  #held;

  constructor(clock) {
    this.#clock = clock;
  }

  now = () => this.#clock.now();
  after = (ms, callback) => this.#clock.after(ms, () => this.#run(callback));
  nextTick = (callback) => this.after(0, callback);
  afterMicrotasks = (callback) => () => this.after(0, callback);
  setImmediate = (callback) => this.after(TURN_MS, callback);

  block(ms) {
    this.#held = [];
    return new Promise((resolve) => {
      this.#clock.after(ms + TURN_MS, () => {
        for (const callback of this.#held) this.after(0, callback);
        this.#held = undefined;
        if (!this.isDead) resolve();
      });
    });
  }

  #run(callback) {
    if (this.#held) this.#held.push(callback);
    else if (!this.isDead) callback();
  }
}

export class SimulatedProcess extends RuntimeProcess {
  #world;
  #loop;
  #ownChannel;
  #worker;

  constructor(world, pid) {
    let parentsEnd;
    super((listener) => (parentsEnd = new MemoryWire(listener, (ms, callback) => world.clock.after(ms, callback))));
    this.#world = world;
    this.#loop = new BlockableLoop(world.clock);
    const openWire = (listener) =>
      (parentsEnd.peer = Object.assign(new MemoryWire(listener, this.#loop.after), { peer: parentsEnd }));
    this.#ownChannel = new Channel(openWire, () => {})
      .on(Message.stop, () => this.#die({ exitCode: 0, signal: null }))
      .on(Message.serve, (request) => this.#serve(decodeValue(request)));
    this.started(pid);
  }

  killProcess() {
    this.#die({ exitCode: null, signal: 'SIGKILL' });
  }

  sendSignal() {
    this.kill();
  }

  whenDelivered(callback) {
    if (this.channel.isDelivered && this.channel.poll()) callback();
  }

  async cleanUp() {
    await this.channel.readToEnd();
    this.channel.close();
  }

  #die(status) {
    this.#loop.isDead = true;
    this.#ownChannel.close();
    this.#world.clock.after(1, () => this.ended(status));
  }

  #serve(request) {
    const jobs = createJobs(this.#host());
    const stepState = { context: {}, modules: { findTargets: () => (name) => jobs[name] }, runAfterFork() {} };
    this.#worker = new Worker(request, stepState, this.#ownChannel, this.#loop);
    void this.#worker.start({});
  }

  #host() {
    const loop = this.#loop;
    return {
      note: (what, id) => loop.isDead || this.#world.notes.push({ what, id, pid: this.pid, at: loop.now() }),
      busy: (ms) => loop.block(ms),
      sleep: (ms) => new Promise((resolve) => loop.after(ms, resolve)),
      crash: () => new Promise(() => this.#die({ exitCode: 1, signal: null })),
      retire: () => this.#worker.retire(),
      ask: (name) => this.#worker.ask(name, []),
    };
  }
}
