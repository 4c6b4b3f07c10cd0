// Runs every contender of every case once per round, so that a slow minute on the machine hits all of them.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { nameAtBaseline } from './baseline.js';
import { CONTENDERS } from './contenders/index.js';
import { isHigherBetter } from './tools.js';

const MEASURE = fileURLToPath(new URL('measure.js', import.meta.url));
const LIMIT_MS = 300_000;
const KEPT_PEERS = 2;

// The first adds 100 ms to each start of Node, which would flatter forking.
const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined, NODE_OPTIONS: undefined };

/** Some peers leave workers behind, so the whole process group is ended. */
function endGroup(leader) {
  try {
    process.kill(-leader, 'SIGKILL');
  } catch {
    // Nothing was left.
  }
}

async function measure({ scenario, settings, limitMs = LIMIT_MS, baseline }, contender) {
  const program = nameAtBaseline(contender)
    ? [baseline, scenario, nameAtBaseline(contender)]
    : [MEASURE, scenario, contender];
  const options = { env, detached: true, timeout: limitMs, stdio: ['ignore', 'pipe', 'inherit'] };
  const child = spawn(process.execPath, [...program, JSON.stringify(settings)], options);
  const interrupt = () => (endGroup(child.pid), process.exit(130));
  process.once('SIGINT', interrupt);
  const output = text(child.stdout);
  const [code, signal] = await once(child, 'exit');
  process.off('SIGINT', interrupt);
  endGroup(child.pid);
  if (code !== 0) throw new Error(`${contender} failed in ${scenario}: ${signal ?? `exit code ${code}`}`);
  return JSON.parse(await output);
}

const isPeer = (name) => ['threads', 'processes'].includes(CONTENDERS[name]?.kind);

/** A peer's rare fault should not cost the whole run, nor should an old commit that fails. Ours gets no second try. */
function measureOrRetryPeer(entry, contender) {
  return measure(entry, contender).catch((error) => {
    if (nameAtBaseline(contender)) return (console.error(`${error.message}. It is left out.`), {});
    if (!isPeer(contender)) throw error;
    console.error(`${error.message}. Trying once more.`);
    return measure(entry, contender);
  });
}

/** Ours, and the peers that were among the best in any metric. */
function stillInTheRace(samples) {
  const names = Object.keys(samples);
  const peers = names.filter(isPeer);
  const leaders = Object.keys(samples[names[0]]).flatMap((metric) => {
    const score = (name) => samples[name][metric][0] * (isHigherBetter(metric) ? -1 : 1);
    return peers.toSorted((a, b) => score(a) - score(b)).slice(0, KEPT_PEERS);
  });
  return names.filter((name) => !peers.includes(name) || leaders.includes(name));
}

/** Resolves to `samples[case][contender][metric]`, a list with one figure for each time that it ran. */
export async function runRounds(cases, rounds, onProgress) {
  const samples = {};
  for (let round = 0; round < rounds; round++) {
    for (const [caseName, entry] of Object.entries(cases)) {
      if (round > 0 && entry.runsOnce) continue;
      if (typeof entry.settings === 'function') entry.settings = entry.settings();
      const ofCase = (samples[caseName] ??= {});
      const names = round > 0 && entry.isSlow ? stillInTheRace(ofCase) : entry.contenders;
      const inTurn = round % 2 === 0 ? names : names.toReversed();
      for (const name of Array.from({ length: entry.repeats ?? 1 }, () => inTurn).flat()) {
        const figures = await measureOrRetryPeer(entry, name);
        for (const [metric, value] of Object.entries(figures)) ((ofCase[name] ??= {})[metric] ??= []).push(value);
        onProgress(round, caseName, name, figures);
      }
    }
  }
  return samples;
}
