// Builds the list of cautions: ways in which forked workers would differ from spawned ones, and that no repair covers.
import { importedFiles } from '../../../builtins/internals.js';
import type { Caution } from '../../../shared/protocol/bodies.js';
import type { Addon } from '../../../shared/system/addon.js';
import { callersOutside, packageOf, sourceOf, type Frame } from '../recording/call-stack.js';
import type { Draw, Draws } from '../recording/draws.js';
import type { Resources } from '../recording/resources.js';
import { isHarmless, makesFreshIds } from './harmless-draws.js';
import { readsOfImportedPid } from './imported-pid.js';
import type { KnownLibraries } from './known-libraries.js';
import { nativeCautions, openResourceCautions, sqliteRandomCautions } from './open-resources.js';
import { Scripts } from './syntax.js';
import { findKeeper } from './value-flow.js';
import { keptValue } from './wording.js';

type Recording = { draws: Draws; resources: Resources };

type Report = (cautions: Caution[]) => void;

const keyOf = ({ source, kind }: Caution): string => `${kind} ${source}`;

export class Cautions {
  readonly #addon: Addon;
  readonly #recording: Recording;
  readonly #libraries: KnownLibraries;
  readonly #scannedFiles = new Set<string>();
  readonly #drawCautions = new Map<string, Caution>();
  #addonCautions: Caution[] = [];
  #report: Report | undefined;
  #lastReported: string | undefined;

  constructor(addon: Addon, recording: Recording, libraries: KnownLibraries) {
    this.#addon = addon;
    this.#recording = recording;
    this.#libraries = libraries;
    recording.resources.onListening = () => this.#reportChange();
  }

  /** Call it after the steps. It analyzes the modules and addons that they loaded. */
  async scanModules(): Promise<void> {
    this.#report = undefined;
    const imported = importedFiles().filter((url) => !this.#scannedFiles.has(url));
    for (const url of imported) this.#scannedFiles.add(url);
    await this.#libraries.scanModules(imported);
    this.#addonCautions = nativeCautions(this.#addon, this.#recording.resources);
    const scripts = new Scripts();
    for (const draw of imported.flatMap((url) => readsOfImportedPid(url, scripts))) this.#analyze(draw, scripts);
    this.update(scripts);
  }

  /**
   * Analyzes new draws (calls that obtained a random value, the pid or the like: see recording/draws.ts). Call it
   * before each fork, since the steps' timers and callbacks may have made more.
   */
  update(scripts = new Scripts()): void {
    // Preparing a library's repair can cause further draws.
    for (let draw; (draw = this.#recording.draws.takeNext());) this.#analyze(draw, scripts);
    this.#reportChange();
  }

  reportTo(report: Report | undefined): void {
    this.#report = report;
    this.#lastReported = undefined;
    this.#reportChange();
  }

  #reportChange(): void {
    if (!this.#report) return;
    const all = [
      ...this.#drawCautions.values(),
      ...this.#libraries.cautions,
      ...this.#addonCautions,
      ...openResourceCautions(this.#recording.resources),
      ...sqliteRandomCautions(this.#addon, this.#recording.resources),
    ];
    const keys = all.map(keyOf);
    if (keys.join() === this.#lastReported) return;
    this.#lastReported = keys.join();
    this.#report(all.filter((_caution, index) => keys.indexOf(keys[index]!) === index));
  }

  #analyze(draw: Draw, scripts: Scripts): void {
    const { frames } = draw;
    if (frames.length === 0) return;
    // Even if a library's own state is harmless or repaired, its caller may keep the id that the library returned.
    const analyzeCallers = (callers: Frame[]): void =>
      this.#analyze({ ...draw, frames: callers, fills: undefined, buffers: [] }, scripts);
    if (isHarmless(draw.what, frames[0]!)) return;
    if (makesFreshIds(frames[0]!)) return analyzeCallers(callersOutside(frames));
    const usersOfBuffer = this.#libraries.registerBuffer(draw);
    if (usersOfBuffer) return analyzeCallers(usersOfBuffer);

    const keeper = findKeeper(draw, scripts);
    if (!keeper || isHarmless(draw.what, keeper.frame)) return;
    const index = frames.indexOf(keeper.frame);
    if (this.#libraries.registerRepair(keeper))
      return analyzeCallers(draw.what === 'pid' ? [] : callersOutside(frames.slice(index)));

    // A draw made by the user's own code is attributed to the user's file, even if a package stores the value. A draw
    // made in a package is attributed to the package, even if the value is stored by `const next = makeIdGenerator()`
    // in the user's file.
    const inner = frames.slice(0, index + 1).toReversed();
    const inPackage = frames[0]!.file && !packageOf(frames[0]!) ? undefined : inner.map(packageOf).find(Boolean);
    const source = inPackage ?? frames.map(sourceOf).find(Boolean);
    const variable = keeper.names.length > 0 ? `in \`${keeper.names[0]}\`, at ` : '';
    const caution = keptValue(source ?? 'unknown code', draw.what, variable + keeper.frame.place);
    if (!this.#drawCautions.has(keyOf(caution))) this.#drawCautions.set(keyOf(caution), caution);
  }
}
