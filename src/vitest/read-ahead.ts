// While a template is being made, Vitest's own process has nothing to do. This uses that time to scan files that have
// not started yet. Vite then has them transformed, and the planner knows sooner what the files have in common.
import { readFileSync } from 'node:fs';
import type { TestProject } from 'vitest/node';
import type { FileImports, ImportScanner } from './import-scan.js';

const CHOOSES_ENVIRONMENT = /@(vitest|jest)-environment/;

export class ReadAhead {
  readonly scanned: FileImports[] = [];
  readonly #project: TestProject;
  readonly #scanner: ImportScanner;
  readonly #paths: string[];
  #waitingCount = 0;
  #isReading = false;

  /** It reads only files that run in the project's own environment, which must be the one that `scanner` is for. */
  constructor(project: TestProject, scanner: ImportScanner) {
    [this.#project, this.#scanner] = [project, scanner];
    // Vitest does not say which of them are in this shard.
    this.#paths = project.vitest.config.shard ? [] : project.vitest.state.getPaths();
  }

  async during<T>(wait: Promise<T>): Promise<T> {
    this.#waitingCount++;
    if (!this.#isReading) this.#read().catch(() => {});
    return wait.finally(() => this.#waitingCount--);
  }

  /** An error ends the reading for good, and the file's own process reports it. */
  async #read(): Promise<void> {
    this.#isReading = true;
    for (let path; this.#waitingCount > 0 && (path = this.#paths.shift());) {
      if (!this.#project.matchesTestGlob(path) || CHOOSES_ENVIRONMENT.test(readFileSync(path, 'utf8'))) continue;
      this.scanned.push(await this.#scanner.scan(path));
    }
    this.#isReading = false;
  }
}
