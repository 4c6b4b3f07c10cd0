// Decides what the user is told: the ways in which forked workers would differ from spawned ones, and that no repair covers.
import { importedFiles } from '../../../builtins/internals.js';
import type { Caution } from '../../../shared/protocol/bodies.js';
import type { Addon } from '../../../shared/system/addon.js';
import { callersOutside, packageOf, sourceOf, type Frame } from '../recording/call-stack.js';
import type { Draw, Draws } from '../recording/draws.js';
import type { Resources } from '../recording/resources.js';
import { isHarmless, makesFreshIds } from './harmless-draws.js';
import { readsOfImportedPid } from './imported-pid.js';
import type { KnownLibraries } from './known-libraries.js';
import { nativeCautions, openResourceCautions } from './open-resources.js';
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
  readonly #surveyedFiles = new Set<string>();
  readonly #ofDraws = new Map<string, Caution>();
  #ofAddons: Caution[] = [];
  #report: Report | undefined;
  #lastReported: string | undefined;

  constructor(addon: Addon, recording: Recording, libraries: KnownLibraries) {
    this.#addon = addon;
    this.#recording = recording;
    this.#libraries = libraries;
    recording.resources.onListening = () => this.#reportChange();
  }

  /** After the steps. */
  async survey(): Promise<void> {
    this.#report = undefined;
    const imported = importedFiles().filter((url) => !this.#surveyedFiles.has(url));
    for (const url of imported) this.#surveyedFiles.add(url);
    await this.#libraries.survey(imported);
    this.#ofAddons = nativeCautions(this.#addon, this.#recording.resources);
    const scripts = new Scripts();
    for (const draw of imported.flatMap((url) => readsOfImportedPid(url, scripts))) this.#judge(draw, scripts);
    this.update(scripts);
  }

  /** Before each fork, for what the steps' timers and callbacks have done since. */
  update(scripts = new Scripts()): void {
    // Preparing a library's repair can cause further draws.
    for (let draw; (draw = this.#recording.draws.takeNext());) this.#judge(draw, scripts);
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
      ...this.#ofDraws.values(),
      ...this.#libraries.cautions,
      ...this.#ofAddons,
      ...openResourceCautions(this.#recording.resources),
    ];
    const keys = all.map(keyOf);
    if (keys.join() === this.#lastReported) return;
    this.#lastReported = keys.join();
    this.#report(all.filter((_caution, index) => keys.indexOf(keys[index]!) === index));
  }

  #judge(draw: Draw, scripts: Scripts): void {
    const { frames } = draw;
    if (frames.length === 0) return;
    // A library's own state may be renewed, but its caller can still keep the id that it asked for.
    const judgeCallers = (callers: Frame[]): void =>
      this.#judge({ ...draw, frames: callers, fills: undefined, buffers: [] }, scripts);
    if (isHarmless(draw.what, frames[0]!)) return;
    if (makesFreshIds(frames[0]!)) return judgeCallers(callersOutside(frames));
    const usersOfPool = this.#libraries.adoptPool(draw);
    if (usersOfPool) return judgeCallers(usersOfPool);

    const keeper = findKeeper(draw, scripts);
    if (!keeper || isHarmless(draw.what, keeper.frame)) return;
    const index = frames.indexOf(keeper.frame);
    if (this.#libraries.adoptState(keeper))
      return judgeCallers(draw.what === 'pid' ? [] : callersOutside(frames.slice(index)));

    // The user's own draw is the user's, whoever stores it. For `const next = makeIdGenerator()` in the user's file, the
    // package that made the generator is named.
    const inner = frames.slice(0, index + 1).toReversed();
    const inPackage = frames[0]!.file && !packageOf(frames[0]!) ? undefined : inner.map(packageOf).find(Boolean);
    const source = inPackage ?? frames.map(sourceOf).find(Boolean);
    const variable = keeper.names.length > 0 ? `in \`${keeper.names[0]}\`, at ` : '';
    const caution = keptValue(source ?? 'unknown code', draw.what, variable + keeper.frame.place);
    if (!this.#ofDraws.has(keyOf(caution))) this.#ofDraws.set(keyOf(caution), caution);
  }
}
