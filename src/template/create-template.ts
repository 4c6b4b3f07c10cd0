import type { PublicFunction } from '../launch/base.js';
import { LocalLauncher } from '../launch/local/local-launcher.js';
import { RemoteLauncher } from '../launch/remote/remote-launcher.js';
import { REMOTE_RULES, resolveRemoteOptions, type RemoteOptions } from '../launch/remote/remote-options.js';
import { recordStep, type RecordedStep } from '../launch/steps.js';
import { resolveTemplateOptions, TEMPLATE_RULES, type TemplateOptions } from '../launch/template-options.js';
import { isRecord } from '../support/inspect-values.js';
import { checkOptions } from '../support/options/check-options.js';
import { readDescription, type Origin, type TemplateDescription } from './description.js';
import { TemplateLease, type HeldArgument } from './template-lease.js';
import { Template } from './template.js';

interface Contents {
  steps: RecordedStep[];
  args: HeldArgument[];
}

const EMPTY: Contents = { steps: [], args: [] };

/** Copies options one level deep, so that later changes to `env` or to an array have no effect. */
function copyOf(options: object): Record<string, unknown> {
  const copy = (value: unknown): unknown =>
    isRecord(value) ? { ...value } : Array.isArray(value) ? value.slice() : value;
  return Object.fromEntries(Object.entries(options).map(([name, value]) => [name, copy(value)]));
}

function localTemplate(given: unknown, caller: PublicFunction, { steps, args } = EMPTY): Template {
  const options = checkOptions<TemplateOptions>(given, TEMPLATE_RULES, 'template()');
  const settings = resolveTemplateOptions(options, caller);
  // For `describe()`. Defaults are left for the receiving process to fill in, except `base` and `cwd`.
  const described = copyOf({ ...options, base: settings.base, cwd: settings.command.cwd });
  const origin: Origin = { kind: 'local', options: described };
  return new Template(origin, new TemplateLease(new LocalLauncher(settings, steps), args));
}

function remoteTemplate(given: unknown, caller: PublicFunction, { steps, args } = EMPTY): Template {
  const options = checkOptions<RemoteOptions>(given, REMOTE_RULES, 'remote()');
  const launcher = new RemoteLauncher(resolveRemoteOptions(options, caller), steps);
  return new Template({ kind: 'remote', options: copyOf(options) }, new TemplateLease(launcher, args));
}

interface MakeTemplate {
  /** Starts a template process. Add steps to it, then pass it to `run`. */
  (options?: TemplateOptions): Template;
  /** Builds a template from the result of `describe()`, in this process or another. The steps run again. */
  from(this: void, description: TemplateDescription): Template;
}

function from(description: TemplateDescription): Template {
  const { kind, options, steps, args } = readDescription(description);
  return (kind === 'remote' ? remoteTemplate : localTemplate)(options, from, { steps: steps.map(recordStep), args });
}

/** Starts a template process. Add steps to it, then pass it to `run`. */
export const template: MakeTemplate = Object.assign(
  function template(options?: TemplateOptions): Template {
    return localTemplate(options, template);
  },
  { from },
);

/** Creates a template whose workers run through a command such as `ssh host`, and talk over its stdin and stdout. */
export function remote(options: RemoteOptions): Template {
  return remoteTemplate(options, remote);
}
