// Packages that hook Node's loaders see in a precompiled worker what they see in a spawned one.
import assert from 'node:assert/strict';
import { testPrecompiled } from '../helpers/harness.js';
import { createProject } from '../helpers/project.js';
import { sourceOf } from '../helpers/source.js';

const MAIN = sourceOf('precompile/under-both-launchers.js');

const GREETER = {
  'node_modules/greeter/package.json': '{ "name": "greeter", "version": "1.0.0" }',
  'node_modules/greeter/index.js': 'exports.greet = () => require("./word");',
  'node_modules/greeter/word.js': 'module.exports = "hello";',
  'work.cjs': 'const { greet } = require("greeter"); module.exports = () => [greet(), globalThis.seen];',
};

const CASES = {
  pirates: {
    hook: `require('pirates').addHook((text) => text.replace('hello', 'ahoy'), { ignoreNodeModules: false });`,
    expected: ['ahoy', null],
  },
  'require-in-the-middle': {
    hook: `globalThis.seen = [];
      new (require('require-in-the-middle').Hook)(['greeter'], { internals: true }, (exports, name) => (seen.push(name), exports));`,
    expected: ['hello', ['greeter', 'greeter/word.js']],
  },
  tsx: {
    hook: `require('tsx/cjs');`,
    files: {
      'work.cjs': 'module.exports = () => [require("./typed").word, null];',
      'typed.ts': 'enum Words { First = "typed" } export const word: string = Words.First;',
    },
    expected: ['typed', null],
  },
  '@opentelemetry/instrumentation-http': {
    tools: ['@opentelemetry/sdk-trace-base'],
    hook: `const { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } = require('@opentelemetry/sdk-trace-base');
      const spanProcessors = [new SimpleSpanProcessor((globalThis.exporter = new InMemorySpanExporter()))];
      new (require('@opentelemetry/instrumentation-http').HttpInstrumentation)().setTracerProvider(new BasicTracerProvider({ spanProcessors }));`,
    files: {
      'work.cjs': sourceOf('precompile/traced-request.cjs'),
    },
    expected: ['GET', 'GET'],
  },
};

for (const [name, { hook, files, tools = [], expected }] of Object.entries(CASES)) {
  testPrecompiled(`${name} works as under spawn`, async (kit) => {
    const project = createProject(kit, { ...GREETER, ...files, 'hook.cjs': hook, 'main.js': MAIN }, [name, ...tools]);
    const twice = [expected, expected];
    assert.deepEqual(await project.report(['main.js', './work.cjs']), { precompiled: twice, spawn: twice });
  });
}
