// A template as plain JSON, for another process to build its own from.
import { describeThrown } from '../../worker-runtime/shared/errors.js';
import { partsOf } from '../../worker-runtime/shared/frames/payloads.js';
import { sharedBuffersOf } from '../../worker-runtime/shared/frames/shared-references.js';
import type { Step } from '../../worker-runtime/shared/protocol/bodies.js';
import { decodeValue, encodeValue } from '../../worker-runtime/shared/values/codec.js';
import { invalidOption } from '../support/errors.js';
import { isRecord, show } from '../support/inspect-values.js';
import type { HeldArgument, TemplateLease } from './template-lease.js';

const VERSION = 1;

/** The JSON that `describe()` returns. It contains code that will be run, so accept one only from a trusted source. */
export interface TemplateDescription {
  /** The version of this format. */
  warmfork: number;
  /** Whether the template was created by `template()` or by `remote()`. */
  kind: 'local' | 'remote';
  /** The options that the template was created with. */
  options: Record<string, unknown>;
  /** The steps and arguments, in base64. */
  parts: string[];
}

export type Origin = Pick<TemplateDescription, 'kind' | 'options'>;

interface Contents {
  steps: Step[];
  args: HeldArgument[];
}

export function describeTemplate(
  { kind, options }: Origin,
  { launcher, args, handles }: TemplateLease,
): TemplateDescription {
  if (handles.length > 0) {
    throw invalidOption('A template with handles cannot be described: they mean nothing in another process.');
  }
  if (typeof options.command === 'function') {
    throw invalidOption('A template whose `command` is a function cannot be described. Give an array.');
  }
  const steps = launcher.steps.map(({ payload }) => decodeValue(payload));
  const contents = partsOf(encodeValue<Contents>({ steps, args }));
  if (sharedBuffersOf(contents)) {
    throw invalidOption('A template with shared buffers cannot be described: they mean nothing in another program.');
  }
  const parts = contents.map((part) => part.toString('base64'));
  // The JSON round trip drops undefined options and turns URLs into strings.
  return { warmfork: VERSION, kind, options: JSON.parse(JSON.stringify(options)) as Origin['options'], parts };
}

export function readDescription(description: unknown): Origin & Contents {
  if (!isRecord(description) || typeof description.warmfork !== 'number') {
    throw invalidOption(`template.from() takes what describe() gave, not ${show(description)}.`);
  }
  const { warmfork, kind, options, parts } = description as unknown as TemplateDescription;
  if (warmfork !== VERSION) {
    throw invalidOption(`This description has format ${warmfork}, and this warmfork reads ${VERSION}. Upgrade it.`);
  }
  try {
    const { steps, args } = decodeValue<Contents>(parts.map((part) => Buffer.from(part, 'base64')));
    return { kind, options, steps: [...steps], args: [...args] };
  } catch (error) {
    throw invalidOption(`This description is damaged: ${describeThrown(error)}`);
  }
}
