import uniqid from 'uniqid';

// An id is the machine, the pid and the time. `process()` and `time()` give the last two and the last one.
export default () => ({ unique: [uniqid.process().slice(0, -uniqid.time().length)] });
