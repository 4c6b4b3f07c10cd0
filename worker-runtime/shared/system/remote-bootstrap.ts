// Bootstrap scripts, passed on the command line, that read the runtime's source on a remote host and run it.

/** The relay prints this, Node's version and a newline. Any earlier output is a login banner. */
export const GREETING = 'warmfork-link ';

const compile = (source: string): string =>
  `process.getBuiltinModule('node:vm').compileFunction(${source},['require','ownSource'],{filename:'warmfork'})`;

/**
 * Node's flags for the relay, which reads `bytes` of source from stdin. They contain no shell metacharacters, so they
 * arrive unchanged whether or not the command goes through a shell, as it does with ssh.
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
  // The runtime starts from an immediate, because --eval sets globals before its code and restores them afterwards.
  return `--eval={const source=${fs}.readFileSync(${descriptor},'utf8');${fs}.closeSync(${descriptor});setImmediate(()=>${run})}`;
}
