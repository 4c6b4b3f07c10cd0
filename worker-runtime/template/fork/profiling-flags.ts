// Some flags make Node or V8 choose a file's name as it starts, from its pid. Forked workers would all write that file.
import { optionValue } from '../../builtins/internals.js';
import { ownFlagNames } from '../../process/own-flags.js';

const NAMES_A_FILE =
  /^--((cpu-|heap-|ll-|perf-|perf-basic-)?prof|perf-basic-prof-only-functions|log(-.*)?|trace-events?-(categories|enabled)|redirect-code-traces|trace-turbo)$/;

/** Throws if this process has such a flag. */
export function refuseProfilingFlags(): void {
  // Node's own flags can also come from a configuration file.
  const fromAnywhere = ['--cpu-prof', '--heap-prof', '--trace-event-categories'].filter(optionValue);
  const [flag] = [...ownFlagNames().filter((name) => NAMES_A_FILE.test(name)), ...fromAnywhere];
  if (flag) throw new Error(`under ${flag} all forked workers would write to the same file`);
}
