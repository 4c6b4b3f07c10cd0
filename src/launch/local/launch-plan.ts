// The choice among fork, precompiled and spawn. No other file reads the `launch` option.
import { WarmforkError } from '../../../worker-runtime/shared/errors.js';
import type {
  Caution,
  LoadedModules,
  Obstacle,
  TemplateSetup,
} from '../../../worker-runtime/shared/protocol/bodies.js';
import type { ReadyInfo } from '../launcher.js';
import { hasYarnLoader } from '../node-flags.js';
import { explainObstacle, type RecordedStep } from '../steps.js';
import type { TemplateSettings } from '../template-options.js';

/** What a template has reported about its steps. */
export interface Findings {
  steps: readonly RecordedStep[];
  /** Why it cannot fork. */
  obstacle: Obstacle | undefined;
  hasServer: boolean;
  cautions: Caution[];
  /** What its steps have loaded. It reports that only if they cannot be forked. */
  modules: LoadedModules | undefined;
}

export type Choice =
  | { action: 'launch'; info: ReadyInfo }
  /** The template has to give way to one that runs fewer steps. */
  | { action: 'replace'; plan: LaunchPlan }
  /** Workers would have to be spawned, which the `launch` option forbids. */
  | { action: 'refuse'; error: WarmforkError };

/** What is kept from a template that was replaced. The next one runs only the first steps, and its workers the others. */
interface Fallback {
  stepCount: number;
  reason: string;
  cautions: Caution[];
  modules: LoadedModules | undefined;
  /** How many templates have been replaced so far. */
  attempts: number;
}

/** A step's timer can fire during any later step, so the wrong step may be blamed. Each attempt runs the steps again. */
const MAX_ATTEMPTS = 2;

const askedFor = (launch: string): string => `The template's \`launch\` option is '${launch}'.`;

const YARN_LOADER =
  'Yarn PnP loads ES modules on a thread of its own, which a forked worker would not have. To fork, set `nodeLinker: node-modules` or `nodeLinker: pnpm` in .yarnrc.yml.';

function countSafeSteps({ steps, obstacle, hasServer }: Findings): number {
  if (typeof obstacle?.culprit === 'number') return obstacle.culprit;
  if (obstacle?.culprit === 'later') return steps.length - 1;
  // Workers are spawned. The template would only hold the server's address.
  return hasServer ? 0 : steps.length;
}

function remedyFor({ source }: Obstacle): string {
  const accept = source && `, or if it is harmless add ${JSON.stringify(source)} to \`silenceCautions\``;
  return `To fork every step, move that work to \`init\`${accept ?? ''}.`;
}

/** Says how to start a template, and from what that template finds, how to make its workers. It never changes. */
export class LaunchPlan {
  readonly #settings: TemplateSettings;
  readonly #fallback: Fallback | undefined;

  constructor(settings: TemplateSettings, fallback?: Fallback) {
    this.#settings = settings;
    this.#fallback = fallback;
  }

  /** Whether an earlier template has been replaced, so that no process has run all the steps. */
  get isFallback(): boolean {
    return this.#fallback !== undefined;
  }

  /** How many of the steps the template runs. */
  get maxSteps(): number {
    return this.#fallback?.stepCount ?? Infinity;
  }

  /** What the other steps load, for the template to compile. */
  get modules(): LoadedModules | undefined {
    return this.#fallback?.modules;
  }

  get allowsForking(): boolean {
    return this.#settings.launch !== 'spawn';
  }

  /** Under `'fork'` a caution changes nothing, so the user has to be told. */
  get warnsOfCautions(): boolean {
    return this.#settings.launch === 'fork';
  }

  get templateRules(): Pick<TemplateSetup, 'passesOnSteps' | 'acceptedCautions' | 'precompile'> {
    const { launch, silenceCautions, precompile } = this.#settings;
    return {
      passesOnSteps: launch !== 'precompiled',
      acceptedCautions: launch === 'fork' || silenceCautions,
      precompile: precompile ?? (this.#isPrecompiled ? { exclude: [] } : undefined),
    };
  }

  withoutModules(): LaunchPlan {
    return this.#fallback ? new LaunchPlan(this.#settings, { ...this.#fallback, modules: undefined }) : this;
  }

  choose(findings: Findings): Choice {
    const { launch } = this.#settings;
    const { steps, obstacle } = findings;
    if (this.forks(findings)) return { action: 'launch', info: this.describeForked(findings) };
    const safeCount = countSafeSteps(findings);
    if (launch !== 'fork' && steps.length > 0 && safeCount !== steps.length) {
      return { action: 'replace', plan: this.#keepingSteps(safeCount, findings) };
    }
    if (obstacle && (launch === 'fork' || launch === 'precompiled')) {
      return { action: 'refuse', error: this.forkUnsafeError(obstacle, steps) };
    }
    return { action: 'launch', info: this.describeSpawned(findings) };
  }

  /** Whether the template makes its workers by forking, as far as it has reported. */
  forks({ obstacle }: Findings): boolean {
    return this.allowsForking && !obstacle;
  }

  describeForked({ cautions }: Findings): ReadyInfo {
    if (!this.#isPrecompiled) return { launch: 'fork', cautions };
    const { reason = askedFor('precompiled'), cautions: ofReplaced = [] } = this.#fallback ?? {};
    return { launch: 'precompiled', reason, cautions: ofReplaced };
  }

  describeSpawned({ obstacle, steps }: Findings): ReadyInfo {
    return { launch: 'spawn', reason: this.#explain(obstacle, steps), cautions: [] };
  }

  forkUnsafeError(obstacle: Obstacle, steps: readonly RecordedStep[]): WarmforkError {
    const advice = obstacle.culprit === undefined ? 'Use' : 'Move that work to `init`, or use';
    const message = `The template cannot be forked. ${this.#explain(obstacle, steps)} ${advice} \`launch: 'auto'\` to let each worker run the steps itself.`;
    return new WarmforkError('ERR_FORK_UNSAFE', message);
  }

  get #isPrecompiled(): boolean {
    const { launch } = this.#settings;
    return launch === 'precompiled' || (launch === 'auto' && this.#fallback !== undefined);
  }

  #explain(obstacle: Obstacle | undefined, steps: readonly RecordedStep[]): string {
    if (!this.allowsForking || !obstacle) return askedFor('spawn');
    const isYarn = obstacle.culprit === 'preload' && hasYarnLoader(this.#settings.command.env.NODE_OPTIONS);
    return isYarn ? YARN_LOADER : explainObstacle(obstacle, steps);
  }

  #keepingSteps(safeCount: number, { obstacle, steps, cautions, modules }: Findings): LaunchPlan {
    const previous = this.#fallback;
    const attempts = (previous?.attempts ?? 0) + 1;
    const wasAskedFor = this.#settings.launch === 'precompiled' || !obstacle;
    return new LaunchPlan(this.#settings, {
      stepCount: attempts > MAX_ATTEMPTS ? 0 : safeCount,
      reason: wasAskedFor ? askedFor('precompiled') : `${this.#explain(obstacle, steps)} ${remedyFor(obstacle)}`,
      cautions: previous?.cautions.length ? previous.cautions : cautions,
      modules: previous?.modules ?? modules,
      attempts,
    });
  }
}
