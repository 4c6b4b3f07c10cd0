// The 'precompiled' launcher beside spawning, with and without Node's own cache of compiled code.
import { figure } from '../report.js';

export function casesFor() {
  const caseFor = (settings) => ({
    scenario: 'precompiled',
    settings,
    contenders: ['warmfork', 'spawn', 'NODE_COMPILE_CACHE'],
  });
  return {
    'precompiled server': caseFor({ program: 'server.cjs', launch: 'auto' }),
    'precompiled modules': caseFor({ program: 'es-modules.js', launch: 'precompiled' }),
  };
}

function rows(title, caseName, metric) {
  const [ours, spawned, cached] = ['warmfork', 'spawn', 'NODE_COMPILE_CACHE'].map((name) =>
    figure(caseName, metric, name),
  );
  return [
    { title, ours, theirs: spawned },
    { title: 'The same', ours, theirs: cached },
  ];
}

export const ROWS = [
  ...rows("A server's packages: CPU up to the first result", 'precompiled server', 'cpuMs'),
  ...rows("A server's packages: private memory", 'precompiled server', 'privateMb'),
  ...rows('ES modules: CPU up to the first result', 'precompiled modules', 'cpuMs'),
  ...rows('ES modules: private memory', 'precompiled modules', 'privateMb'),
];
