// Lets a template hold modules resolved, read and compiled, but not evaluated. A worker reports the names of the
// modules that it loads, and the template resolves and compiles those itself. So nothing that a worker has mocked or
// hooked reaches another worker.
import Denque from 'denque';
import { fileURLToPath } from 'node:url';
import { setImmediate, setTimeout } from 'node:timers';
import {
  afterLoading,
  builtinModules,
  importedFiles,
  requireCache,
  withoutWarnings,
} from '../../builtins/internals.js';
import { packageOf } from '../../loader/packages.js';
import { parentChannel } from '../../process/parent-channel.js';
import { now } from '../../shared/clock.js';
import type { LoadedModules } from '../../shared/protocol/bodies.js';
import { Message } from '../../shared/protocol/messages.js';
import type { Addon } from '../../shared/system/addon.js';
import { ownContext } from '../../shared/system/context.js';
import { Interceptor } from '../fork/recording/interceptor.js';
import { Compiler } from './compiler.js';
import { compactHeap, keepYoungGenerationSmall } from './heap-settings.js';
import { ImportLoads } from './import-loads.js';
import { Resolutions } from './resolutions.js';
import { Sources } from './sources.js';

/** How long the template compiles before it checks for a request to fork. */
const SLICE_MS = 10;
/** How long a worker waits for more modules before it reports one. */
const REPORT_DELAY_MS = 200;
/** Compiled code may take this share of the free heap, since it counts toward each worker's limit. */
const MAX_HEAP_SHARE = 1 / 8;
/**
 * The heap is compacted once it has grown by this much. Otherwise workers would allocate in the gaps of shared pages,
 * and so copy those pages. Each compaction visits the whole heap, so later ones also wait until it has grown by half.
 */
const COMPACT_AFTER_BYTES = 8 * 2 ** 20;
/** Compacting moves all of the steps' data, which the workers that exist then no longer share with later ones. */
const LARGE_HEAP_BYTES = 64 * 2 ** 20;

type HeapPlan = { maxBytes: number; compactedBytes: number; wasCompacted?: true };

const heapStatistics = () => process.getBuiltinModule('node:v8').getHeapStatistics();

/** The first use of `Intl` lists all of ICU's locales, which takes as long as loading hundreds of modules. */
function listLocales(): void {
  Intl.DateTimeFormat.supportedLocalesOf('en');
  Intl.NumberFormat.supportedLocalesOf('en');
}

export class Precompiler {
  readonly #addon: Addon;
  readonly #interceptor = new Interceptor();
  readonly #resolutions: Resolutions;
  readonly #sources: Sources;
  readonly #compiler: Compiler;
  readonly #importLoads: ImportLoads;
  /** The files that need no report: the template has compiled them, or they have been reported. */
  readonly #knownFiles = new Set<string>();
  /** Work other than compiling files, which is mostly resolving. */
  #tasks = new Denque<() => unknown>();
  #filesToCompile = new Denque<string>();
  /** The fork in progress, if any. Compiling waits for it to settle. */
  #launch: Promise<unknown> | undefined;
  #working: Promise<void> | undefined;
  #heap: HeapPlan | undefined;
  #reportsLater = false;
  #isReportDue = false;

  /** Create it before any user code runs, so that users' hooks wrap its interceptors and still see every request. */
  constructor(addon: Addon) {
    this.#addon = addon;
    this.#resolutions = new Resolutions(this.#interceptor, addon, () => this.#reportSoon());
    this.#sources = new Sources(addon);
    this.#sources.intercept(this.#interceptor);
    this.#compiler = new Compiler(this.#interceptor, this.#sources, addon);
    this.#importLoads = new ImportLoads(this.#interceptor, this.#sources);
  }

  /** Call it in a template. Resolves when these modules and all earlier ones are compiled. */
  add({ requires, imports, files }: LoadedModules, excluded: string[]): Promise<void> {
    const isWanted = (file: string): boolean => !excluded.includes(packageOf({ file }) ?? '');
    for (const [extensions, lookups] of requires)
      for (const lookup of lookups) this.#tasks.push(() => this.#resolutions.addRequire(extensions, lookup));
    for (const [specifier, parentUrl] of imports)
      this.#tasks.push(() => this.#addImport(specifier, parentUrl, isWanted));
    for (const file of files) {
      // Coverage counts only in code that the process has compiled itself.
      if (!this.#knownFiles.has(file) && isWanted(file) && !process.env.NODE_V8_COVERAGE)
        this.#filesToCompile.push(file);
      this.#knownFiles.add(file);
    }
    return (this.#working ??= this.#work());
  }

  /** Call it in a template after its steps. Compiles the functions that the steps' ES modules have not called yet. */
  addOwnModules(excluded: string[]): void {
    const required = requireCache();
    for (const url of importedFiles()) {
      const name = packageOf({ file: url });
      if (name && !excluded.includes(name) && !this.#knownFiles.has(url) && !(fileURLToPath(url) in required))
        this.#tasks.push(() => this.#compiler.compileRestOf(url));
    }
    for (const file of [...Object.keys(required), ...importedFiles()]) this.#knownFiles.add(file);
  }

  /** Call it when a child is put to work. A collection while it loads would free little, and copy shared pages. */
  resume(): void {
    if (this.#reportsLater) this.#addon.setLoading(true);
  }

  /** Call it in a worker before it loads modules: for a step that it has not inherited, or for an application. */
  beginLoading(): void {
    keepYoungGenerationSmall(this.#addon);
  }

  endLoading(): void {
    this.#addon.keepYoungGenerationSmall(false);
  }

  /** Keeps the template from compiling, and from reading files, while it tries to fork. */
  pauseDuring(launch: Promise<unknown>): void {
    this.#launch = launch.catch(() => {});
  }

  /** Tells the parent what this process has loaded since the last report. A template reports `everything`. */
  report(everything = false): void {
    if (everything) this.#knownFiles.clear();
    const required = requireCache();
    const isEsModule = (url: string): boolean => !(fileURLToPath(url) in required);
    const isNew = (file: string): boolean => !this.#knownFiles.has(file);
    const newUrls = importedFiles().filter(isNew);
    const builtins = [...(builtinModules()?.map ?? [])].flatMap(([id, { loaded }]) => (loaded ? `node:${id}` : []));
    const files = [...[...Object.keys(required), ...builtins].filter(isNew), ...newUrls.filter(isEsModule)];
    for (const file of [...files, ...newUrls]) this.#knownFiles.add(file);
    const { requires, imports } = this.#resolutions.takeMisses();
    if (files.length + requires.length + imports.length > 0)
      parentChannel()?.send(Message.loaded, { requires, imports, files });
  }

  afterFork(becomes: 'template' | 'precompiled worker' | 'worker'): void {
    this.#compiler.afterFork();
    this.#addon.keepYoungGenerationSmall(false);
    this.#dropWork();
    this.#working = this.#heap = this.#launch = undefined;
    if (becomes === 'worker') this.#interceptor.stop();
    if (becomes === 'precompiled worker') return this.#serveWorker();
    this.#compiler.forget();
    if (becomes === 'template') this.#knownFiles.clear();
    this.#resolutions.forget();
    this.#importLoads.forget();
  }

  #serveWorker(): void {
    this.#reportsLater = true;
    this.#resolutions.takeMisses();
    ownContext().reportModules = () => this.report();
    const inspector = builtinModules()?.map.get('inspector');
    if (!inspector) return;
    afterLoading(inspector, (exports) => {
      const { prototype } = (exports as typeof import('node:inspector')).Session;
      this.#interceptor.observe(prototype, 'post', ([method]) => {
        if (method !== 'Profiler.startPreciseCoverage') return;
        // Code that was compiled before coverage began has no counters for its blocks.
        this.#compiler.forget();
        this.#addon.collectGarbage();
      });
    });
  }

  #reportSoon(): void {
    if (!this.#reportsLater || this.#isReportDue) return;
    this.#isReportDue = true;
    setTimeout(() => {
      this.#isReportDue = false;
      this.report();
    }, REPORT_DELAY_MS).unref();
  }

  async #addImport(specifier: string, parentUrl: string, isWanted: (url: string) => boolean): Promise<void> {
    const resolved = withoutWarnings(() => this.#resolutions.addImport(specifier, parentUrl));
    if (resolved && /^file:.*\.[cm]?js$/.test(resolved.url) && isWanted(resolved.url))
      await this.#importLoads.add(resolved.url, resolved.format);
  }

  #dropWork(): void {
    this.#tasks.clear();
    this.#filesToCompile.clear();
    this.#compiler.dropFunctionsLeft();
  }

  #begin(): HeapPlan {
    // Shrink the young generation before compiling, since this collection also empties V8's cache of compiled scripts.
    this.#addon.collectGarbageOnce();
    keepYoungGenerationSmall(this.#addon);
    this.#tasks.push(listLocales);
    const { used_heap_size: used, heap_size_limit: limit } = heapStatistics();
    return { maxBytes: used + (limit - used) * MAX_HEAP_SHARE, compactedBytes: used };
  }

  /** A child that is forked meanwhile drops the work. */
  async #work(): Promise<void> {
    const heap = (this.#heap ??= this.#begin());
    do {
      await new Promise((resolve) => setImmediate(resolve));
      await this.#launch;
      if (this.#heap !== heap) return;
      if (heapStatistics().used_heap_size > heap.maxBytes) this.#dropWork();
      await this.#runSlice();
    } while (this.#tasks.length + this.#filesToCompile.length > 0 || this.#compiler.hasFunctionsLeft);
    const growth = heapStatistics().used_heap_size - heap.compactedBytes;
    const isLarge = heap.wasCompacted || heap.compactedBytes > LARGE_HEAP_BYTES;
    if (growth > Math.max(COMPACT_AFTER_BYTES, isLarge ? heap.compactedBytes / 2 : 0)) {
      // Node's resolvers have been optimized by now, and workers run some of that code.
      this.#addon.keepOptimizedCode();
      compactHeap(this.#addon);
      heap.compactedBytes = heapStatistics().used_heap_size;
      heap.wasCompacted = true;
    }
    this.#working = undefined;
  }

  /** Errors are ignored: the file may be gone, or need a hook to load. Workers then load the file in the usual way. */
  async #runSlice(): Promise<void> {
    const endAt = now() + SLICE_MS;
    const compileSome = (): void => {
      for (let file; now() < endAt && (file = this.#filesToCompile.shift());) {
        try {
          this.#compiler.compile(file);
        } catch {}
      }
    };
    withoutWarnings(compileSome);
    for (let task; now() < endAt && (task = this.#tasks.shift());) {
      try {
        await task();
      } catch {}
    }
    while (now() < endAt && this.#compiler.hasFunctionsLeft) this.#compiler.compileSomeFunctions();
  }
}
