// The files of a server project in which each test file imports another mix of packages.
import { vitestConfig } from './vitest-config.js';

/** For each package: what a file imports from it, and an expression that is true if it works. */
const USES = {
  '@aws-sdk/client-s3': ['{ GetObjectCommand }', `new GetObjectCommand({ Key: 'a' }).input.Key === 'a'`],
  '@nestjs/common': ['{ NotFoundException }', 'new NotFoundException().getStatus() === 404'],
  'date-fns': ['{ format }', `format(new Date(2030, 0, 1), 'MMM d') === 'Jan 1'`],
  express: ['express', `express().set('a', 1).get('a') === 1`],
  ioredis: ['{ Redis }', `new Redis({ lazyConnect: true }).status === 'wait'`],
  'lodash-es': ['{ startCase }', `startCase('buy-milk') === 'Buy Milk'`],
  mongoose: ['mongoose', `new (mongoose.model('Task', { days: Number }))({ days: '2' }).days === 2`],
  pino: ['pino', `pino({ level: 'warn' }).isLevelEnabled('error')`],
  'react-dom/server': ['{ renderToString }', `renderToString('a<') === 'a&lt;'`],
  rxjs: ['{ firstValueFrom, of }', '(await firstValueFrom(of(2))) === 2'],
  zod: ['{ z }', 'z.object({ days: z.number() }).safeParse({ days: 2 }).success'],
};

const NAMES = Object.keys(USES);

/** Three packages. Their number is a prime, so no two of the first 55 files have the same mix. */
const mixOf = (index) =>
  [0, 1, 2].map((n) => NAMES[(index + n * (1 + Math.floor(index / NAMES.length))) % NAMES.length]);

export function mixedSuite(fileCount) {
  const files = { 'vitest.config.js': vitestConfig({}) };
  for (let index = 0; index < fileCount; index++) {
    files[`mix${index}.test.js`] = mixOf(index)
      .map(
        (name) =>
          `import ${USES[name][0]} from '${name}';\ntest('${name}', async () => expect(${USES[name][1]}).toBe(true));`,
      )
      .join('\n');
  }
  return files;
}
