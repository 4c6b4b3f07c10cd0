// Draws in popular packages that do no harm if every worker has the same value. Add an entry only after reading every
// draw that it covers, in each version that it lists, and give the library a case in test/corpus.
import { majorVersionOf, packageOf } from '../../../loader/packages.js';
import { callersOutside } from '../recording/call-stack.js';
import type { Draw, Drawn } from '../recording/draws.js';

interface HarmlessUse {
  package: string;
  /** Major versions, as "10", or as "0.35" before 1.0. `any` needs a reason that no version can change. */
  versions: string[] | 'any';
  what: Drawn;
  /** Limits the entry to the calls whose path or function name matches. */
  where?: RegExp;
  /** Limits it to the draws that a call from this package leads to. `nobody` means the package's own loading. */
  calledBy?: string;
  why: string;
}

const MARKER = 'Placeholder strings that only have to be unlikely in a pattern.';
const LOCAL_ID = 'An id that only has to differ from the others in its process.';
const ONE_REQUEST = 'It identifies one request, and the next request draws again.';
const random = 'Math.random';

// prettier-ignore
const HARMLESS: HarmlessUse[] = [
  { package: '@mswjs/interceptors', versions: ['0.41', '0.45'], what: random, where: /^createRequestId$/, why: ONE_REQUEST },
  { package: '@paralleldrive/cuid2', versions: ['2'], what: random, calledBy: 'formidable', why: 'Each id also has fresh entropy.' },
  { package: '@paralleldrive/cuid2', versions: ['2'], what: random, calledBy: 'nobody', why: 'Each id also has fresh entropy.' },
  { package: '@smithy/core', versions: ['3'], what: 'crypto', where: /\/serde\//, why: ONE_REQUEST },
  { package: 'atomic-sleep', versions: ['1'], what: 'SharedArrayBuffer', why: 'It only sleeps on it.' },
  { package: 'avvio', versions: ['9'], what: random, where: /time-tree/, why: LOCAL_ID },
  { package: 'bignumber.js', versions: ['9'], what: random, calledBy: 'nobody', why: "A test of Math.random's precision." },
  { package: 'bottleneck', versions: ['2'], what: random, why: `${LOCAL_ID} With Redis, its connection prevents the fork.` },
  { package: 'brace-expansion', versions: ['1', '2', '5'], what: random, why: MARKER },
  { package: 'core-js', versions: ['3'], what: random, where: /\/internals\/uid\.js$/, why: LOCAL_ID },
  { package: 'core-js', versions: ['3'], what: 'SharedArrayBuffer', calledBy: 'nobody', why: 'A test for a bug in the engine.' },
  { package: 'core-js-pure', versions: ['3'], what: random, where: /\/internals\/uid\.js$/, why: LOCAL_ID },
  { package: 'esbuild', versions: 'any', what: 'SharedArrayBuffer', why: 'It is for waiting on a thread, which prevents the fork until it has been stopped.' },
  { package: 'form-data', versions: ['4'], what: 'crypto', why: "One form's boundary, which only has to be unlikely in that form." },
  { package: 'glob', versions: ['15'], what: random, calledBy: 'nobody', why: MARKER },
  { package: 'got', versions: ['14'], what: 'crypto', where: /diagnostics-channel/, why: ONE_REQUEST },
  { package: 'hono', versions: ['4'], what: 'crypto', where: /\/request-id\//, why: ONE_REQUEST },
  { package: 'immutable', versions: ['5'], what: random, calledBy: 'nobody', why: 'The seed of hash codes.' },
  { package: 'knex', versions: ['3'], what: random, where: /\/nanoid\.js$/, why: LOCAL_ID },
  { package: 'kysely', versions: ['0.28'], what: random, where: /\/random-string\.js$/, why: LOCAL_ID },
  { package: 'log4js', versions: ['6'], what: 'pid', where: /\/LoggingEvent\.js$/, why: 'Each line reads it again.' },
  { package: 'minimatch', versions: ['11'], what: random, calledBy: 'nobody', why: MARKER },
  { package: 'nanoid', versions: ['3'], what: random, calledBy: 'postcss', why: 'The name of one input that has no path.' },
  { package: 'node-cron', versions: ['4'], what: 'crypto', why: LOCAL_ID },
  { package: 'p-retry', versions: ['7'], what: random, why: 'The jitter of one delay.' },
  { package: 'prettier', versions: ['3'], what: random, calledBy: 'nobody', why: MARKER },
  { package: 'react-dom', versions: ['16', '17', '18', '19'], what: random, why: 'The names of its private properties.' },
  { package: 'redux', versions: ['5'], what: random, why: 'The types of its private actions.' },
  { package: 'signal-exit', versions: ['3', '4'], what: 'pid', where: /^processOk$/, why: 'It checks only the type.' },
  { package: 'signal-exit', versions: ['4'], what: random, why: LOCAL_ID },
  { package: 'tsx', versions: ['4'], what: 'crypto', why: 'A query string that makes Node load a module again.' },
  { package: 'webpack', versions: ['5'], what: random, where: /SplitChunksPlugin/, why: 'Keys for the chunks of one build.' },
  { package: 'write-file-atomic', versions: ['7'], what: 'pid', why: "Each temporary file's name reads it again." },
];

export function isHarmless({ what, frames }: Draw): boolean {
  const [frame] = frames;
  if (frame?.file === undefined) return false;
  const { file, functionName } = frame;
  const [caller] = callersOutside(frames);
  const covers = ({ versions, where, calledBy }: HarmlessUse): boolean =>
    (versions === 'any' || versions.includes(majorVersionOf(frame))) &&
    (!where || where.test(file) || where.test(functionName)) &&
    (!calledBy || calledBy === (caller ? packageOf(caller) : 'nobody'));
  return HARMLESS.some((use) => use.package === packageOf(frame) && use.what === what && covers(use));
}
