// Compiles TypeScript with whichever compiler the project has installed. Used only if Node cannot strip types itself.
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import { codeOf } from '../../shared/errors.js';
import { stopBeforeFork } from './esbuild-service.js';

/** `as written` keeps `import` and `require` as they are. */
type Output = 'as written' | 'commonjs';
type Transpile = (source: string, path: string, output: Output) => string;

interface Esbuild {
  transformSync(source: string, options: object): { code: string };
}

interface TypeScript {
  transpileModule?(this: void, source: string, options: object): { outputText: string; diagnostics: Diagnostic[] };
  flattenDiagnosticMessageText(message: unknown, newLine: string): string;
}

interface Diagnostic {
  messageText: unknown;
  start?: number;
}

function withEsbuild(require: NodeJS.Require): Transpile {
  const esbuild = require('esbuild') as Esbuild;
  stopBeforeFork(require.resolve('esbuild'));
  const common = { loader: 'ts', sourcemap: 'inline', sourcesContent: false, target: `node${process.versions.node}` };
  return (source, path, output) => {
    const format = output === 'commonjs' ? 'cjs' : undefined;
    return esbuild.transformSync(source, { ...common, format, sourcefile: pathToFileURL(path).href }).code;
  };
}

function withTypeScript(require: NodeJS.Require): Transpile | undefined {
  const ts = require('typescript') as TypeScript;
  const { transpileModule } = ts;
  if (!transpileModule) return undefined;
  return (source, fileName, output) => {
    const module = output === 'commonjs' ? 'commonjs' : 'preserve';
    const compilerOptions = { module, target: 'es2022', inlineSourceMap: true, esModuleInterop: true };
    const options = { fileName, compilerOptions, reportDiagnostics: true };
    const { outputText, diagnostics } = transpileModule(source, options);
    const syntaxError = diagnostics.find(({ start }) => start !== undefined);
    if (!syntaxError) return outputText;
    const line = source.slice(0, syntaxError.start).split('\n').length;
    throw new SyntaxError(`${fileName}:${line}: ${ts.flattenDiagnosticMessageText(syntaxError.messageText, '\n')}`);
  };
}

function unlessMissing(find: () => Transpile | undefined): Transpile | undefined {
  try {
    return find();
  } catch (error) {
    if (codeOf(error) === 'MODULE_NOT_FOUND' || codeOf(error) === 'ERR_PACKAGE_PATH_NOT_EXPORTED') return undefined;
    throw error;
  }
}

function findCompiler(path: string): Transpile {
  const require = createRequire(path);
  const found =
    unlessMissing(() => withEsbuild(require)) ??
    unlessMissing(() => withEsbuild(createRequire(require.resolve('tsx/package.json')))) ??
    unlessMissing(() => withTypeScript(require));
  if (found) return found;
  throw new Error(
    `Node ${process.version} cannot load ${path} by itself. Install a compiler with \`npm install esbuild\` ` +
      '(tsx, or typescript 5.4 to 6, will do too), or use Node 22.18 or later.',
  );
}

let compiler: Transpile | undefined;

export const transpile: Transpile = (source, path, output) => {
  compiler ??= findCompiler(path);
  process.setSourceMapsEnabled(true);
  return compiler(source, path, output);
};
