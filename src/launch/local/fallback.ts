// What a launcher does instead of forking every step: the one place where it chooses among the three ways to launch.
import type { Caution, LoadedModules, Obstacle } from '../../../worker-runtime/shared/protocol/bodies.js';
import type { ReadyInfo } from '../launcher.js';
import type { TemplateSettings } from '../template-options.js';

/** The plan for a template that runs only the first steps. Its workers run the others. */
export interface Fallback {
  stepCount: number;
  reason: string;
  cautions: Caution[];
  /** What the other steps load. */
  modules: LoadedModules | undefined;
  /** How many templates have been given up so far. */
  attempts: number;
}

/** What a template has reported after its steps. */
export interface Findings {
  stepCount: number;
  obstacle: Obstacle | undefined;
  /** The obstacle in words. */
  reason: string | undefined;
  hasServer: boolean;
  cautions: Caution[];
  modules: LoadedModules | undefined;
}

/** A step's timer can fire during any later step, so the blame may be wrong. Each wrong guess runs the steps again. */
const MAX_GUESSES = 2;

const ASKED_FOR = "The template's `launch` option is 'precompiled'.";

function countSafeSteps({ stepCount, obstacle, hasServer }: Findings): number {
  if (typeof obstacle?.culprit === 'number') return obstacle.culprit;
  if (obstacle?.culprit === 'later') return stepCount - 1;
  // Workers are spawned. The template would only hold the server's address.
  return hasServer ? 0 : stepCount;
}

function remedyFor({ source }: Obstacle): string {
  const accept = source && `, or if it is harmless add ${JSON.stringify(source)} to \`silenceCautions\``;
  return `To fork every step, move that work to \`init\`${accept ?? ''}.`;
}

/** The plan for the template that has to replace this one. Undefined if this one can make the workers. */
export function nextFallback(
  { launch }: TemplateSettings,
  findings: Findings,
  previous: Fallback | undefined,
): Fallback | undefined {
  const { obstacle, reason, cautions, modules } = findings;
  const isForked = launch !== 'spawn' && !obstacle;
  if (launch === 'fork' || isForked || findings.stepCount === 0) return undefined;
  const safeCount = countSafeSteps(findings);
  if (safeCount === findings.stepCount) return undefined;
  const attempts = (previous?.attempts ?? 0) + 1;
  return {
    stepCount: attempts > MAX_GUESSES ? 0 : safeCount,
    reason: launch === 'precompiled' || !obstacle ? ASKED_FOR : `${reason} ${remedyFor(obstacle)}`,
    cautions: previous?.cautions.length ? previous.cautions : cautions,
    modules: previous?.modules ?? modules,
    attempts,
  };
}

/** Whether workers would have to be spawned, which the `launch` option forbids. */
export const isRefused = ({ launch }: TemplateSettings, { obstacle }: Findings): boolean =>
  obstacle !== undefined && (launch === 'fork' || launch === 'precompiled');

/** Whether forked workers may have steps left to run. */
export const isPrecompiled = ({ launch }: TemplateSettings, fallback: Fallback | undefined): boolean =>
  launch === 'precompiled' || (launch === 'auto' && fallback !== undefined);

export function describeLaunch(
  settings: TemplateSettings,
  findings: Pick<Findings, 'reason' | 'cautions'>,
  fallback: Fallback | undefined,
): ReadyInfo {
  if (findings.reason !== undefined) return { launch: 'spawn', reason: findings.reason, cautions: [] };
  if (!isPrecompiled(settings, fallback)) return { launch: 'fork', cautions: findings.cautions };
  return { launch: 'precompiled', reason: fallback?.reason ?? ASKED_FOR, cautions: fallback?.cautions ?? [] };
}
