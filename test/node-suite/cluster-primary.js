// Preloaded into a primary of Node's cluster tests, where it makes `cluster.fork()` return warmfork's workers. That
// function is synchronous and a launch is not, so a stock of processes is launched before the test begins.
import cluster from 'node:cluster';
import { appendFileSync } from 'node:fs';
import { ApplicationWorker } from '../../dist/src/cluster/application-worker.js';
import { Release } from '../../dist/src/cluster/release.js';
import { recordStep } from '../../dist/src/launch/steps.js';
import { keepAliveUntil } from '../../dist/src/support/keep-alive.js';
import { Message } from '../../dist/worker-runtime/shared/protocol/messages.js';

const { STOCK_SIZE, FORKS_FILE } = process.env;
const main = process.argv[1];
const forkOfNode = cluster.fork;

async function launchStock() {
  // This preload stays in `process.execArgv`, so that a primary which the test starts as a child gets it too.
  const execArgv = process.execArgv.filter((flag) => !flag.startsWith('--import='));
  const lease = new Release(main, { launch: 'fork', execArgv }, launchStock).openTemplate();
  const { signal } = new AbortController();
  const launches = Array.from({ length: Number(STOCK_SIZE) }, () => lease.launch(signal, { pairs: ['ipc'] }));
  const processes = await keepAliveUntil(Promise.all(launches));
  for (const launched of processes) launched.clearDeadline();
  return processes;
}

/** Runs in the worker. It applies what Node would have given the process as it spawned it. */
function applySettings({ env, argv, cwd }) {
  Object.assign(process.env, env);
  process.argv.push(...argv);
  process.chdir(cwd);
}

function forkFromStock(env) {
  const launched = stock.shift();
  appendFileSync(FORKS_FILE, launched ? 'forked\n' : 'out of stock\n');
  if (!launched) process.exit(1);
  const { args: argv = process.argv.slice(2), cwd = process.cwd() } = cluster.settings;
  const args = [{ env: { ...process.env, ...env }, argv, cwd }];
  const step = recordStep({ kind: 'eval', code: `(${String(applySettings)})(args[0])`, args });
  launched.channel.on(Message.stepDone, () => {}).on(Message.ready, () => {});
  launched.channel.send(Message.step, step.payload);

  const assignment = new ApplicationWorker(
    { workerId: 1, workerSlot: 0, maxMemoryMb: Infinity },
    { name: main, waitReady: false, graceMs: 0, ready: new Set(), askedForReplacement() {} },
  );
  // The product makes its Worker objects with Node's own function.
  cluster.fork = forkOfNode;
  assignment.extras.onMade(launched);
  cluster.fork = forkFromStock;
  assignment.begin(launched);
  const worker = Object.values(cluster.workers).at(-1);
  void keepAliveUntil(new Promise((resolve) => worker.once('exit', resolve)));
  return worker;
}

const stock = await launchStock();
cluster.fork = forkFromStock;
