import type { PublicFunction } from '../launch/base.js';
import { LocalLauncher } from '../launch/local/local-launcher.js';
import { resolveTemplateOptions, TEMPLATE_RULES, type TemplateOptions } from '../launch/template-options.js';
import type { Sizes } from '../scheduler/sizes.js';
import type { FunctionNames, OnlyIfNamed } from '../support/calls/function-types.js';
import { invalidOption } from '../support/errors.js';
import { isRecord } from '../support/inspect-values.js';
import { checkOptions, withUnlisted } from '../support/options/check-options.js';
import { POOL_RULES, type PoolOptions } from '../support/options/pool-options.js';
import type { Target } from '../support/options/target.js';
import { checkTemplate, looksLikeTemplate } from '../support/options/template-check.js';
import { TemplateLease } from '../template/template-lease.js';
import { Template } from '../template/template.js';
import type { AnyModule } from './calls/caller-types.js';
import { createPool, type Pool, type TypedPool } from './pool.js';
import { resolvePoolOptions, type PoolSettings } from './settings/pool-settings.js';
import { refuseUnenforceable } from './settings/restrictions.js';

/** Options that `rpc` refuses, because they are meaningless for a single worker that is never replaced. */
const POOL_ONLY = ['max', 'idle', 'maxIdle', 'load', 'maxJobs', 'maxMemoryMb', 'start', 'stop', 'retries'] as const;

/** The options of `rpc`: those of `run`, without the ones that size a pool. */
export type RpcOptions = Omit<PoolOptions, (typeof POOL_ONLY)[number]>;

const ONE_WORKER: Sizes = {
  max: 1,
  idle: 1,
  maxIdle: 1,
  load: Infinity,
  maxJobs: Infinity,
  maxStarts: 1,
  startMs: 0,
  stopMs: Infinity,
};

function open(caller: PublicFunction, [first, second, third]: unknown[], fixed: Partial<PoolSettings>): Pool {
  const where = fixed.sizes ? 'rpc()' : 'run()';
  const given = looksLikeTemplate(first) ? checkTemplate(first as Template, where) : undefined;
  const [target, unchecked] = given ? [second, third] : [first, second];
  const rules = withUnlisted({ ...POOL_RULES, ...TEMPLATE_RULES }, fixed.sizes ? POOL_ONLY : []);
  const options = checkOptions<PoolOptions & TemplateOptions>(unchecked, rules, where);
  const misplaced = given && Object.keys(options).find((name) => name in TEMPLATE_RULES);
  if (misplaced)
    throw invalidOption(`\`${misplaced}\` belongs to the template: pass it to template(), not to ${where}.`);
  // The lease is taken last, so that invalid options leave no process behind.
  const createPoolOn = (base: string, takeLease: () => TemplateLease): Pool => {
    const settings = { ...resolvePoolOptions(target, options, base), ...fixed };
    const lease = takeLease();
    try {
      refuseUnenforceable(settings.restrictions, lease.launcher);
    } catch (error) {
      void lease.release(0);
      throw error;
    }
    return createPool(lease, settings);
  };
  if (given) return createPoolOn(given.base, () => given.share());
  const own = resolveTemplateOptions(options, caller);
  return createPoolOn(own.base, () => new TemplateLease(new LocalLauncher(own, []), []));
}

/** Makes a pool with typed calls: `run<typeof import('./work.js'), 'render'>(warm, './work.js#render')`. */
export function run<Module, Name extends FunctionNames<Module>>(
  template: Template,
  target: OnlyIfNamed<Name, Target>,
  options?: PoolOptions,
): TypedPool<NoInfer<Module>, NoInfer<Name>>;
/** Makes a pool with typed calls, on a private template with no steps. */
export function run<Module, Name extends FunctionNames<Module>>(
  target: OnlyIfNamed<Name, Target>,
  options?: PoolOptions & TemplateOptions,
): TypedPool<NoInfer<Module>, NoInfer<Name>>;
/** Makes a pool whose workers run `target` for each job. Steps added to `template` later do not affect the pool. */
export function run<Module = AnyModule>(template: Template, target: Target, options?: PoolOptions): Pool<Module>;
/** Makes a pool on a private template with no steps, so each worker loads `target` itself. */
export function run<Module = AnyModule>(target: Target, options?: PoolOptions & TemplateOptions): Pool<Module>;
export function run(...args: unknown[]): unknown {
  return open(run, args, {});
}

/** Starts one worker with typed calls: `rpc<typeof import('./work.js'), 'render'>(warm, './work.js#render')`. */
export function rpc<Module, Name extends FunctionNames<Module>>(
  template: Template,
  target: OnlyIfNamed<Name, Target>,
  options?: RpcOptions,
): TypedPool<NoInfer<Module>, NoInfer<Name>>;
/** Starts one worker with typed calls, on a private template with no steps. */
export function rpc<Module, Name extends FunctionNames<Module>>(
  target: OnlyIfNamed<Name, Target>,
  options?: RpcOptions & TemplateOptions,
): TypedPool<NoInfer<Module>, NoInfer<Name>>;
/** Like `run`, but with exactly one worker, which is never replaced. Once that worker has died, calls reject. */
export function rpc<Module = AnyModule>(template: Template, target: Target, options?: RpcOptions): Pool<Module>;
/** Starts one worker that is never replaced, on a private template with no steps. */
export function rpc<Module = AnyModule>(target: Target, options?: RpcOptions & TemplateOptions): Pool<Module>;
export function rpc(...args: unknown[]): unknown {
  const options = args[args[0] instanceof Template ? 2 : 1];
  const misplaced = isRecord(options) && POOL_ONLY.find((name) => options[name] !== undefined);
  if (misplaced)
    throw invalidOption(`rpc() has one worker that is never replaced, and so no \`${misplaced}\`. Use run().`);
  return open(rpc, args, { sizes: ONE_WORKER });
}
