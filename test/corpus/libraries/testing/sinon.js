import sinon from 'sinon';
import { eventually } from '../../helpers.js';

const sandbox = sinon.createSandbox();

export default async () => {
  const clock = sandbox.useFakeTimers();
  const onFake = sandbox.spy();
  setTimeout(onFake, 60_000);
  clock.tick(60_000);
  sandbox.restore();
  const onReal = sandbox.spy();
  setTimeout(onReal, 1);
  return { same: { fakeTimerFired: onFake.calledOnce, realTimerFired: await eventually(() => onReal.calledOnce) } };
};
