import { childrenOf, titleOf } from './processes.js';

/** A template with fixtures/stages.js. `workers` lists its children, less the spare. */
export async function stageTemplate(kit) {
  const warm = kit.template().require('./stages.js');
  const { pid } = await warm.ready();
  const isWorker = (child) => titleOf(child).startsWith('warmfork worker');
  return { warm, workers: () => childrenOf(pid).filter(isWorker) };
}

export const stage = (name) => `./stages.js#${name}`;

/** An endless input that says how far it was read, and whether it was closed. */
export function counted() {
  const input = {
    pulled: 0,
    isClosed: false,
    *[Symbol.iterator]() {
      try {
        for (;;) yield input.pulled++;
      } finally {
        input.isClosed = true;
      }
    },
  };
  return input;
}

export const ascending = (numbers) => numbers.toSorted((a, b) => a - b);
