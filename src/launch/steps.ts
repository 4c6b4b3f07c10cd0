import { describeFunction, type Obstacle, type Step } from '../../worker-runtime/shared/protocol/bodies.js';
import { encodeValue, type Encoded } from '../../worker-runtime/shared/values/codec.js';
import { show } from '../support/inspect-values.js';

/** A step, serialized when it was added so that every replay sees the same values. */
export interface RecordedStep {
  readonly label: string;
  readonly payload: Encoded<Step>;
}

function labelOf(step: Step): string {
  if (step.kind === 'require') return `require('${step.module}')`;
  if (step.kind === 'warm') return `warm('${describeFunction(step.target)}')`;
  return step.kind === 'eval' ? `eval(${show(step.code.trim().replaceAll(/\s+/g, ' '))})` : 'sendArg(…)';
}

export function recordStep(step: Step): RecordedStep {
  return { label: labelOf(step), payload: encodeValue(step) };
}

export function nameStep(steps: readonly RecordedStep[], index: number): string {
  return `step ${index + 1}, ${steps[index]?.label}`;
}

export function explainObstacle(obstacle: Obstacle, steps: readonly RecordedStep[]): string {
  return [nameCulprit(obstacle, steps), obstacle.origin].filter(Boolean).join(' ');
}

function nameCulprit({ problem, culprit }: Obstacle, steps: readonly RecordedStep[]): string {
  if (culprit === undefined) return problem;
  if (culprit === 'preload') return `A flag or preload in \`execArgv\` or NODE_OPTIONS left ${problem}.`;
  if (culprit !== 'later') return `The template's ${nameStep(steps, culprit)}, left ${problem}.`;
  const suspects = steps.map(({ label }) => label).join(', ');
  return `A timer or callback from one of the template's steps (${suspects}) left ${problem}.`;
}
