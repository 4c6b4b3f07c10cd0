// `warmfork start` beside a plain primary of node:cluster and PM2's cluster mode. It needs redis-server.
import { figure } from '../report.js';

export const LIBRARIES = ['pm2', 'express', '@nestjs/core'];

const PEERS = ['node:cluster', 'PM2'];

export function casesFor(isQuick) {
  const size = (full, quick) => (isQuick ? quick : full);
  const caseFor = (scenario, application, settings) => ({
    scenario: `cluster-${scenario}`,
    settings: { application, workers: size(8, 2), ...settings },
    contenders: ['warmfork', ...PEERS],
  });
  // V8 shrinks the heap of a process that has been idle for about 8 s.
  const idleMs = size(12_000, 500);
  const start = { idleMs, crashes: size(5, 1) };
  const load = { connections: size(32, 4), loadMs: size(30_000, 1500) };
  const catalog = { preload: 'catalog.js', catalogSize: size(1_000_000, 50_000) };
  const index = { ...load, ...catalog, idleMs, loadMs: size(10_000, 1500) };
  const reloads = { connections: size(8, 2), longestPauseMs: 100, reloads: size(20, 1) };
  return {
    'express start': caseFor('start', 'express.js', start),
    'nest start': caseFor('start', 'nest.js', start),
    'express load': caseFor('load', 'express.js', load),
    'nest load': caseFor('load', 'nest.js', load),
    'express index': caseFor('load', 'express.js', index),
    'express reloads': { ...caseFor('reloads', 'express.js', reloads), runsOnce: true, limitMs: 900_000 },
  };
}

function rows(title, caseName, metric) {
  return PEERS.map((peer, index) => ({
    title: index === 0 ? title : 'The same',
    ours: figure(caseName, metric, 'warmfork'),
    theirs: figure(caseName, metric, peer),
  }));
}

const rowsOfApplication = (title, name) => [
  ...rows(`${title}: CPU until all workers listen`, `${name} start`, 'startCpuMs'),
  ...rows(`${title}: time until all workers listen`, `${name} start`, 'startMs'),
  ...rows(`${title}: memory when idle`, `${name} start`, 'idleMb'),
  ...rows(`${title}: memory after 30 s of load`, `${name} load`, 'loadedMb'),
  ...rows(`${title}: from a crash to a listening replacement`, `${name} start`, 'recoveryMs'),
  ...rows(`${title}: requests`, `${name} load`, 'requestsPerSecond'),
  ...rows(`${title}: p99 latency`, `${name} load`, 'p99Ms'),
];

export const ROWS = [
  ...rowsOfApplication('Express', 'express'),
  ...rowsOfApplication('NestJS', 'nest'),
  ...rows('An index of 1M entries: memory when idle', 'express index', 'idleMb'),
  ...rows('An index of 1M entries: memory after 10 s of load', 'express index', 'loadedMb'),
  ...rows('20 reloads: failed requests with keep-alive', 'express reloads', 'keepAliveFailedCount'),
  ...rows('20 reloads: failed requests without keep-alive', 'express reloads', 'closeFailedCount'),
  ...rows('Time of one reload under load', 'express reloads', 'reloadMs'),
];
