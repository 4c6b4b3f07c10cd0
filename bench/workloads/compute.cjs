// (func (export "f") (param $n i32) (result i32): x = x * 1103515245 + 12345, $n times)
const LOOP =
  '0061736d0100000001060160017f017f03020100070501016600000a24012201017f0340200141ed9c998e046c41b9e0006a2101200041016b22000d000b20010b';

const jobs = {
  spin(ms) {
    for (const end = performance.now() + ms; performance.now() < end;);
    return ms;
  },
  allocate(count) {
    let kept = [];
    let total = 0;
    for (let index = 0; index < count; index++) {
      if (kept.push({ index, text: `t${index}` }) === 400_000) [total, kept] = [total + kept.length, []];
    }
    return total + kept.length;
  },
  // Many calls, so that V8's helper threads must recompile the function for it to be fast.
  async wasm(calls) {
    const { instance } = await WebAssembly.instantiate(Buffer.from(LOOP, 'hex'));
    let last;
    for (let call = 0; call < calls; call++) last = instance.exports.f(100_000);
    return last;
  },
};

exports.job = ([name, amount]) => jobs[name](amount);
