// A server that a step starts is never answered by a template.
import assert from 'node:assert/strict';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { needsAddon, rejection, testForked, testOnce } from '../helpers/harness.js';
import { until } from '../helpers/processes.js';
import { bodyOf } from '../helpers/source.js';

const LISTEN = `await require('events').once(require('net').createServer((socket) => socket.end(String(process.pid))).listen(args[0]), 'listening')`;

const answerAt = async (path) => Number(await text(connect(path)));

const LAUNCHES = {
  auto: [{ launch: 'auto' }, needsAddon],
  precompiled: [{ launch: 'precompiled' }, needsAddon],
  spawn: [{ launch: 'spawn' }],
  'no addon': [{ launch: 'auto', execArgv: ['--no-addons'] }],
};

for (const [name, [options, testOptions]] of Object.entries(LAUNCHES)) {
  testOnce(
    `a step's server answers from the worker, and until there is one from nowhere [${name}]`,
    async (kit) => {
      const path = join(kit.folder(), 'socket');
      const warm = kit.template(options).eval(LISTEN, path);
      await warm.ready();
      assert.equal((await rejection(answerAt(path))).code, 'ENOENT');
      const pid = await kit.run(warm, './jobs.js#pid', { max: 1, idle: 1 }).call();
      assert.equal(await answerAt(path), pid);
    },
    testOptions,
  );
}

for (const [name, [options, testOptions]] of Object.entries({ ...LAUNCHES, fork: [{ launch: 'fork' }, needsAddon] })) {
  testOnce(
    `so does a server that starts after the template was ready [${name}]`,
    async (kit) => {
      const [path, gate, log] = [join(kit.folder(), 'socket'), join(kit.folder(), 'gate'), kit.log()];
      const step = `waitUntil(args[1]).then(async () => { setImmediate(note, args[2], process.pid); ${LISTEN}; })`;
      const warm = kit.template(options).warm('./jobs.js#exec', step, path, gate, log.path);
      await warm.ready();
      writeFileSync(gate, '');
      // No process has the step in a precompiled template.
      if (name !== 'precompiled') await until(() => log.lines().length > 0);
      assert.equal((await rejection(answerAt(path))).code, 'ENOENT');
      const pid = await kit.run(warm, './jobs.js#pid', { max: 1, idle: 1 }).call();
      assert.equal(await until(() => answerAt(path).catch(() => {})), pid);
    },
    testOptions,
  );
}

testForked('a template that nobody has asked to be ready gives up its server too', async (kit) => {
  const [path, log] = [join(kit.folder(), 'socket'), kit.log()];
  kit.template({ launch: 'auto' }).warm('./jobs.js#exec', `${LISTEN}; note(args[1], '')`, path, log.path);
  await until(() => log.lines().length > 0);
  await until(async () => (await answerAt(path).catch(({ code }) => code)) === 'ENOENT');
});

testForked(
  "under `launch: 'fork'` a step's addresses are given up, and workers still have its objects",
  async (kit) => {
    const step = bodyOf(async ({ require }) => {
      const { once } = require('node:events');
      await once((globalThis.server = require('node:net').createServer()).listen(0, '127.0.0.1'), 'listening');
      await once(
        (globalThis.udp = require('node:dgram').createSocket('udp4', () => {})).bind(0, '127.0.0.1'),
        'listening',
      );
      globalThis.ports = [globalThis.server.address().port, globalThis.udp.address().port];
    });
    const pool = kit.run(kit.template().eval(step), './jobs.js#exec');
    const [tcpPort, udpPort] = await pool.call('return ports');
    assert.equal((await rejection(once(connect(tcpPort, '127.0.0.1'), 'connect'))).code, 'ECONNREFUSED');
    const successor = createSocket('udp4');
    kit.after(() => successor.close());
    await once(successor.bind(udpPort, '127.0.0.1'), 'listening');
    assert.equal(
      await pool.call('await new Promise((resolve) => server.close(resolve)); return server.listening'),
      false,
    );
  },
);
