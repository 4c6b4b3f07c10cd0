import pRetry from 'p-retry';

function succeedThirdTime(attempt) {
  if (attempt < 3) throw new Error('busy');
  return attempt;
}

export default async () => ({ same: { attempts: await pRetry(succeedThirdTime, { minTimeout: 5, randomize: true }) } });
