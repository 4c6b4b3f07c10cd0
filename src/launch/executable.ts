// Chooses the executable that runs templates and workers. `process.execPath` is the default only if it acts as Node.
import { isBunOrDeno, otherRuntime } from '../../worker-runtime/shared/system/platform.js';
import { INTERNALS_FLAG, PRELOAD_FILE } from '../../worker-runtime/shared/system/start-up.js';
import { invalidOption } from '../support/errors.js';

const ADVICE = "Set the `execPath` option to a Node, as in template({ execPath: 'node' }).";

const isSingleExecutable = (): boolean => process.getBuiltinModule('node:sea').isSea();

/** Node would have taken these flags out of `argv`. An executable that ignores them has run the whole program again. */
function wasStartedInPlaceOfNode(): boolean {
  return process.argv.includes(INTERNALS_FLAG) && process.argv.some((word) => word.endsWith(PRELOAD_FILE));
}

export function chooseExecutable(given: string | undefined): string {
  if (wasStartedInPlaceOfNode()) {
    throw invalidOption(
      `${process.execPath} was started as a template, but it is not Node: it ran the program again. ${ADVICE}`,
    );
  }
  if (given !== undefined) return given;
  if (isBunOrDeno()) throw invalidOption(`Workers run on Node, and this program runs on ${otherRuntime()}. ${ADVICE}`);
  if (isSingleExecutable()) {
    throw invalidOption(`Workers run on Node, and this single executable application can run only itself. ${ADVICE}`);
  }
  return process.execPath;
}
