// The little programs that read the runtime and run it. They travel on command lines.

/** Followed by Node's version and a line break. Whatever comes before it is a banner. */
export const GREETING = 'warmfork-link ';

const compile = (source: string): string =>
  `process.getBuiltinModule('node:vm').compileFunction(${source},['require','ownSource'],{filename:'warmfork'})`;

/**
 * Node's flags for the relay, which reads `bytes` of source from stdin. They have no character that means anything to a
 * shell, so they arrive the same through ssh's shell and without one.
 */
export function relayFlags(bytes: number): string[] {
  const code = `
    process.stdout.write('${GREETING}'+process.version+'\\n');
    process.stdin.on('readable',function take(){
      const source=process.stdin.read(${bytes});
      if(!source||source.length<${bytes})return;
      process.stdin.off('readable',take);
      ${compile('String(source)')}(process.getBuiltinModule,String(source))
    })`.replaceAll(/\n */g, '');
  const escaped = code.replaceAll(/[^\w.]/g, (character) => `%${character.charCodeAt(0).toString(16)}`);
  return [`--import=data:text/javascript,${escaped}`, '--eval=0'];
}

/** Node's flag for the worker, which reads its source from a descriptor. */
export function workerFlag(descriptor: number): string {
  const fs = "process.getBuiltinModule('node:fs')";
  const run = `${compile('source')}(process.getBuiltinModule)`;
  // Later, because --eval sets and restores globals around its code.
  return `--eval={const source=${fs}.readFileSync(${descriptor},'utf8');${fs}.closeSync(${descriptor});setImmediate(()=>${run})}`;
}
