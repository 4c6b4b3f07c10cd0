// Reads a module as Vite has transformed it, to learn what it is certain to do with other modules while it loads.
import { parse, type AnyNode, type CallExpression, type Function as FunctionNode, type Program } from 'acorn';
import { recursive, simple } from 'acorn-walk';

export type Action =
  /** `isBare`: the module uses nothing that it gets, so it imports for the side effects. */
  | { kind: 'import'; specifier: string; isBare: boolean }
  /** It uses an import in a way that may change it, as `configure({ … })` does. */
  | { kind: 'change'; specifier: string }
  /** It uses an import in any way. */
  | { kind: 'use'; specifier: string };

export interface Mock {
  specifier: string;
  /** An `automock` loads the original to copy its shape, unless there is a file for it in `__mocks__`. */
  kind: 'automock' | 'replaced' | 'wrapsOriginal';
}

export interface ModuleSummary {
  actions: Action[];
  mocks: Mock[];
  /** What is imported after this module cannot be known. */
  isUnpredictable: boolean;
  /** What it may import or require later. */
  laterImports: string[];
}

const IMPORT = /^__vite_ssr_(dynamic_)?import__$/;
const HOOK = /^((before|after|around)(All|Each)|mock|doMock)$/;
const CALLS_BACK_AT_ONCE = /^(hoisted|forEach)$/;
const LATER_IMPORT = /\b(?:__vite_ssr_dynamic_import__|require)\(\s*["']([^"']+)/g;
const LOADER_HOOKS = /\.register(Hooks)?\b/;

const textOf = (node: AnyNode | undefined): string | undefined =>
  node?.type === 'Literal' && typeof node.value === 'string' ? node.value : undefined;

/** Vite writes a call of an import as `(0, module.name)()`. */
function calleeOf({ callee }: CallExpression): AnyNode {
  return callee.type === 'SequenceExpression' ? callee.expressions.at(-1)! : callee;
}

function nameOf(node: AnyNode): string {
  if (node.type === 'MemberExpression') return nameOf(node.property);
  return node.type === 'Identifier' ? node.name : '';
}

/** The specifier, if this is an `await import(…)` or an import statement. */
function importedBy(node: AnyNode | null | undefined): string | undefined {
  if (node?.type !== 'AwaitExpression' || node.argument.type !== 'CallExpression') return undefined;
  return IMPORT.test(nameOf(node.argument.callee)) ? textOf(node.argument.arguments[0]) : undefined;
}

function usesOriginal({ params: [parameter], body }: FunctionNode, code: string): boolean {
  const words: string[] = code.slice(body.start, body.end).match(/[\w$]+/g) ?? [];
  return words.includes('importActual') || (parameter !== undefined && words.includes(nameOf(parameter)));
}

function mocksIn(program: Program, code: string): (Mock | undefined)[] {
  const mocks: (Mock | undefined)[] = [];
  simple(program, {
    CallExpression(call) {
      if (!/\b(vi|vitest)\.(mock|doMock)$/.test(code.slice(call.callee.start, call.callee.end))) return;
      const [specifier, factory] = [textOf(call.arguments[0]), call.arguments[1]];
      const isWrapper = factory && ('params' in factory ? usesOriginal(factory, code) : factory.type !== 'Identifier');
      const kind = !factory ? 'automock' : isWrapper ? 'wrapsOriginal' : 'replaced';
      mocks.push(specifier === undefined ? undefined : { specifier, kind });
    },
  });
  return mocks;
}

class ActionFinder {
  readonly actions: Action[] = [];
  readonly #code: string;
  readonly #isSetupFile: boolean;
  /** The specifier that each variable's value comes from. */
  readonly #sources = new Map<string, string>();
  /** The module's own functions, until a call of each has been followed. */
  readonly #functions = new Map<string, AnyNode>();

  constructor(program: Program, code: string, isSetupFile: boolean) {
    [this.#code, this.#isSetupFile] = [code, isSetupFile];
    for (const statement of program.body) {
      if (statement.type === 'FunctionDeclaration') this.#functions.set(statement.id.name, statement.body);
      for (const { id, init } of statement.type === 'VariableDeclaration' ? statement.declarations : []) {
        if (init && 'params' in init) this.#functions.set(nameOf(id), init.body);
      }
    }
    for (const statement of program.body) this.#read(statement);
  }

  #read(statement: AnyNode): void {
    const bare = statement.type === 'ExpressionStatement' && importedBy(statement.expression);
    if (bare) this.actions.push({ kind: 'import', specifier: bare, isBare: true });
    for (const { id, init } of statement.type === 'VariableDeclaration' ? statement.declarations : []) {
      const specifier = importedBy(init);
      const isBare = id.type === 'Identifier' && this.#code.indexOf(id.name) === this.#code.lastIndexOf(id.name);
      if (specifier) this.actions.push({ kind: 'import', specifier, isBare });
      const source = specifier ?? (init && init.type !== 'NewExpression' ? this.#sourceOf(init, false) : undefined);
      if (source)
        for (const name of this.#code.slice(id.start, id.end).match(/[\w$]+/g)!) this.#sources.set(name, source);
    }
    this.#findChanges(statement);
  }

  /**
   * A call whose result is dropped must be there for its effect. Most calls whose result is kept only make something,
   * as `createContext()` does. A setup file exists to change things, so there every call counts.
   */
  #findChanges(statement: AnyNode): void {
    recursive(statement, this.#isSetupFile, {
      Function() {},
      Identifier: ({ name }) => {
        if (this.#sources.has(name)) this.actions.push({ kind: 'use', specifier: this.#sources.get(name)! });
      },
      ExpressionStatement: ({ expression }, _, walk) => walk(expression, true),
      VariableDeclarator: ({ init }, _, walk) => (init ? walk(init, this.#isSetupFile) : undefined),
      AssignmentExpression: ({ left, right }, _, walk) => {
        if (left.type === 'MemberExpression') this.#change(left);
        walk(right, this.#isSetupFile);
      },
      CallExpression: (call, counts, walk) => {
        const name = nameOf(calleeOf(call));
        if (name.startsWith('__vite_ssr_') || HOOK.test(name)) return;
        if (counts) [calleeOf(call), ...call.arguments].forEach((node) => this.#change(node));
        const own = call.callee.type === 'Identifier' && counts && this.#functions.get(name);
        if (own && this.#functions.delete(name)) walk(own, true);
        for (const node of [calleeOf(call), ...call.arguments]) {
          const runsNow = 'params' in node && (CALLS_BACK_AT_ONCE.test(name) || node === call.callee);
          // The first call of a chain such as `vi.spyOn(a, 'b').mockReturnValue()` counts as the whole chain does.
          walk(runsNow ? node.body : node, this.#isSetupFile || (counts && node === calleeOf(call)));
        }
      },
    });
  }

  #change(node: AnyNode): void {
    const specifier = this.#sourceOf(node, true);
    if (specifier) this.actions.push({ kind: 'change', specifier });
  }

  /** The specifier of the import at the start of `a.b.c`, and with `throughCalls` also of `a.b().c`. */
  #sourceOf(node: AnyNode, throughCalls: boolean): string | undefined {
    if (node.type === 'Identifier') return this.#sources.get(node.name);
    if (node.type === 'MemberExpression') return this.#sourceOf(node.object, throughCalls);
    if (node.type === 'ChainExpression') return this.#sourceOf(node.expression, throughCalls);
    if (node.type !== 'CallExpression') return importedBy(node);
    if (nameOf(node.callee) === 'require') return textOf(node.arguments[0]);
    return throughCalls ? this.#sourceOf(calleeOf(node), true) : undefined;
  }
}

export function summarize(transformed: string, isSetupFile: boolean): ModuleSummary {
  const code = transformed.replace(/\n\/\/# sourceMappingURL=.*/, '');
  const program = parse(code, { ecmaVersion: 'latest', allowAwaitOutsideFunction: true, allowHashBang: true });
  const { actions } = new ActionFinder(program, code, isSetupFile);
  const mocks = /\.(mock|doMock)\(/.test(code) ? mocksIn(program, code) : [];
  const addsHooks =
    actions.some((action) => action.kind === 'import' && /^(node:)?module$/.test(action.specifier)) &&
    LOADER_HOOKS.test(code);
  return {
    actions,
    mocks: mocks.filter((mock) => mock !== undefined),
    isUnpredictable: addsHooks || mocks.includes(undefined),
    laterImports: Array.from(code.matchAll(LATER_IMPORT), ([, specifier]) => specifier!),
  };
}
