// The templates for one environment: one with the environment set up, and copies of it that have preloaded packages.
import { statSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { exchangeMessages } from '../../worker-runtime/shared/vitest/message-socket.js';
import type { PreloadReport } from '../../worker-runtime/shared/vitest/reports.js';
import type { Template } from '../index.js';
import type { FileImports } from './import-scan.js';
import { PreloadPlanner, type Plan, type Preloads } from './preload-planner.js';
import type { ReadAhead } from './read-ahead.js';
import { inRuntime, messageOf, obstacleIn } from './steps.js';

const MAX_TEMPLATES = 8;

interface Hints {
  /** The URLs of the `preload` option. */
  listed: Preloads;
  readAhead?: ReadAhead;
}

interface Entry {
  preloads: Preloads;
  /** Those that the template from which it was made does not have. */
  added: Preloads;
  template: Template;
  /** Resolves once the planner has learnt from this template. Never rejects. */
  learnt: Promise<void>;
  isReady: boolean;
  /** The files that it holds. */
  paths: string[];
  madeAt: number;
}

async function reportOf(template: Template): Promise<PreloadReport> {
  const socket = await template.fork().run(inRuntime('reportPreloads'));
  const report = new Promise((resolve, reject) => {
    exchangeMessages(socket.on('error', reject).on('close', reject), resolve);
  });
  return (await report.finally(() => socket.kill())) as PreloadReport;
}

export class EnvironmentTemplates {
  readonly planner: PreloadPlanner;
  readonly #bare: Template;
  readonly #onLeftOut: (url: string, reason: string) => void;
  /** The one used longest ago comes first. */
  readonly #entries = new Set<Entry>();

  constructor(bare: Template, excluded: readonly string[], onLeftOut: (url: string, reason: string) => void) {
    this.#bare = bare;
    this.#onLeftOut = onLeftOut;
    this.planner = new PreloadPlanner(excluded);
  }

  /** Calls `start` with a copy of the best template for a file. */
  async startFor<T>(imports: FileImports, hints: Hints, start: (copy: Template) => Promise<T>): Promise<T> {
    for (;;) {
      const entry = await this.#choose(imports, hints);
      if (!entry) return start(this.#bare.fork());
      try {
        return await start(entry.template.fork());
      } catch (error) {
        // A package can also keep its template from forking later, for instance by connecting from a timer.
        if (this.#entries.has(entry)) for (const url of entry.added) this.#leaveOut(url, messageOf(error));
        this.#drop(entry);
      }
    }
  }

  async #choose(imports: FileImports, { listed, readAhead }: Hints): Promise<Entry | undefined> {
    let entry: Entry | undefined;
    // What a new template shows about its packages can make it unsuitable, so the planner is then asked again.
    for (let isSettled = false; !isSettled;) {
      for (const other of readAhead?.scanned.splice(0) ?? []) this.planner.learnFile(other);
      const existing = Array.from(this.#entries, ({ preloads }) => preloads);
      const plan = this.planner.plan(imports, existing, listed);
      entry = this.#entryFor(plan);
      isSettled = plan.more.length === 0 && (entry?.isReady ?? true);
      if (!isSettled) await (readAhead?.during(entry!.learnt) ?? entry!.learnt);
    }
    if (entry && this.#entries.delete(entry)) this.#entries.add(entry);
    for (const unused of [...this.#entries].slice(0, -MAX_TEMPLATES)) this.#drop(unused);
    return entry;
  }

  /** For watch mode: drops the templates that hold a file which has changed since they were made. */
  dropOutdated(): void {
    for (const entry of this.#entries) {
      const isChanged = (path: string): boolean =>
        isAbsolute(path) && (statSync(path, { throwIfNoEntry: false })?.ctimeMs ?? Infinity) > entry.madeAt;
      if (entry.paths.some(isChanged)) this.#drop(entry);
    }
  }

  async close(): Promise<void> {
    await Promise.all([this.#bare, ...[...this.#entries].map(({ template }) => template)].map((each) => each.close()));
  }

  #drop(entry: Entry): void {
    this.#entries.delete(entry);
    void entry.learnt.then(() => entry.template.close());
  }

  #entryFor({ base, more }: Plan): Entry | undefined {
    const source = [...this.#entries].find(({ preloads }) => preloads === base);
    if (more.length === 0) return source;
    const origin = (source?.template ?? this.#bare).fork();
    const entry: Entry = {
      preloads: [...base, ...more],
      added: more,
      template: origin.fork().warm(inRuntime('preload'), more),
      learnt: Promise.resolve(source?.learnt).then(() => this.#learnFrom(entry, origin, source)),
      isReady: false,
      paths: [],
      madeAt: source?.madeAt ?? Date.now(),
    };
    this.#entries.add(entry);
    return entry;
  }

  async #learnFrom(entry: Entry, origin: Template, source: Entry | undefined): Promise<void> {
    const { planner } = this;
    try {
      const [{ cautions }, report] = await Promise.all([entry.template.ready(), reportOf(entry.template)]);
      for (const [url, preloaded] of report) planner.learnPackages(url, preloaded);
      entry.paths = [...new Set([...report.values()].flatMap(({ paths }) => paths))];
      for (const { source, message } of cautions) {
        planner.exclude(source);
        this.#onLeftOut(source, message);
      }
      // If no preload is known to load the caution's source, each has to be tried by itself.
      if (cautions.length > 0 && entry.preloads.every((url) => planner.allows(url)))
        throw new Error(cautions[0]!.message);
      if (!entry.preloads.every((url) => planner.allows(url))) this.#drop(entry);
    } catch (error) {
      if (!source || this.#entries.has(source)) await this.#findObstacles(origin, entry.added, messageOf(error));
      this.#drop(entry);
    }
    entry.isReady = true;
    await origin.close();
  }

  /** Loads the URLs one at a time, to find those that keep a template from forking. If none does, all are left out. */
  async #findObstacles(origin: Template, urls: Preloads, failure: string): Promise<void> {
    for (const url of urls.length > 1 ? urls : []) {
      const trial = origin.fork().warm(inRuntime('preload'), [url]);
      const reason = await obstacleIn(trial);
      if (reason) this.#leaveOut(url, reason);
      await trial.close();
    }
    if (urls.every((url) => this.planner.allows(url))) for (const url of urls) this.#leaveOut(url, failure);
  }

  #leaveOut(url: string, reason: string): void {
    this.planner.leaveOut(url);
    this.#onLeftOut(url, reason);
  }
}
