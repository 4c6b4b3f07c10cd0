// Builds the list of cautions: ways in which forked workers could differ from spawned ones, and that no repair covers.
import { fileURLToPath } from 'node:url';
import { importedFiles } from '../../../builtins/internals.js';
import type { Caution, Culprit } from '../../../shared/protocol/bodies.js';
import type { Addon } from '../../../shared/system/addon.js';
import { callersOutside } from '../recording/call-stack.js';
import type { Draw } from '../recording/draws.js';
import type { Recording } from '../recording/recording.js';
import type { ChildRepairs } from '../repairs/child-repairs.js';
import type { LibraryRepairs } from '../repairs/libraries.js';
import type { LogFiles } from '../repairs/log-files.js';
import { listExitHandlers, openFileFindings, removablePathFindings } from './files.js';
import { isHarmless } from './harmless-draws.js';
import { findImportOfPid, wasProcessImported } from './imported-pid.js';
import { nativeFindings, openResourceFindings } from './open-resources.js';
import { drawnValue, unrepairedLibrary, type Finding } from './wording.js';

const keyOf = ({ source, kind }: Caution): string => `${kind} ${source}`;

const rankOf = ({ obstacle: { culprit } }: Finding): number =>
  culprit === 'preload' ? -1 : culprit === 'later' ? Number.MAX_SAFE_INTEGER : culprit;

export class Cautions {
  readonly #addon: Addon;
  readonly #recording: Recording;
  readonly #libraries: LibraryRepairs;
  readonly #logFiles: LogFiles;
  readonly #exitHandlers = listExitHandlers();
  /** Which step imported each ES module, by URL. */
  readonly #importers = new Map<string, Culprit>();
  readonly #searchedForPid = new Set<string>();
  readonly #ofDraws = new Map<string, Finding>();
  #ofSteps: Finding[] = [];

  constructor(addon: Addon, recording: Recording, { libraries, logFiles }: ChildRepairs) {
    this.#addon = addon;
    this.#recording = recording;
    this.#libraries = libraries;
    this.#logFiles = logFiles;
    this.noteImports('preload');
  }

  /** Attributes the ES modules that are new since the last call. */
  noteImports(culprit: Culprit): void {
    for (const url of importedFiles()) if (!this.#importers.has(url)) this.#importers.set(url, culprit);
  }

  /** Call it after the steps. It makes the checks that are too slow to repeat before each fork. */
  async examineSteps(): Promise<void> {
    this.noteImports('later');
    await this.#libraries.scanModules([...this.#importers.keys()].map((url) => fileURLToPath(url)));
    const { resources, writtenFiles } = this.#recording;
    this.#ofSteps = [
      ...nativeFindings(this.#addon, resources),
      ...removablePathFindings(writtenFiles, this.#exitHandlers),
    ];
    for (const [url, culprit] of wasProcessImported() ? this.#importers : []) {
      const frame = this.#searchedForPid.has(url) ? undefined : findImportOfPid(fileURLToPath(url));
      this.#searchedForPid.add(url);
      if (frame) this.#judge({ what: 'pid', frames: [frame], culprit, isWarming: false, buffers: [] });
    }
  }

  /**
   * One finding for each source and kind, those of the earliest step first. Call it before each fork, since the steps'
   * timers and callbacks may have done more. `writableFiles` are the descriptors that user code can write to.
   */
  list(writableFiles: number[]): Finding[] {
    // Preparing a library's repair can cause further draws.
    for (let draw; (draw = this.#recording.draws.takeNext());) this.#judge(draw);
    const all = [
      ...openResourceFindings(this.#addon, this.#recording.resources),
      ...this.#ofDraws.values(),
      ...this.#ofSteps,
      ...openFileFindings(this.#addon, this.#logFiles, writableFiles),
    ].toSorted((a, b) => rankOf(a) - rankOf(b));
    const keys = all.map(({ caution }) => keyOf(caution));
    return all.filter(({ caution }, index) => keys.indexOf(keyOf(caution)) === index);
  }

  #judge(draw: Draw): void {
    if (isHarmless(draw)) return;
    const library = this.#libraries.register(draw);
    if (!library) return this.#add(drawnValue(draw.what, draw));
    if (!library.isRenewed) return this.#add(unrepairedLibrary(draw));
    // The library's own state is renewed, but not an id that its caller has kept. A `warm` step only exercises code.
    const callers = callersOutside(draw.frames);
    if (library.givesIds && !draw.isWarming && callers.length > 0)
      this.#judge({ ...draw, frames: callers, buffers: [] });
  }

  #add(finding: Finding): void {
    const known = this.#ofDraws.get(keyOf(finding.caution));
    if (!known || rankOf(finding) < rankOf(known)) this.#ofDraws.set(keyOf(finding.caution), finding);
  }
}
