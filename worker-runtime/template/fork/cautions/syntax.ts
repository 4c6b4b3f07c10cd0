// Queries on a script's syntax tree, which is parsed with the copy of acorn inside Node.
import { readFileSync } from 'node:fs';
import type * as Acorn from 'acorn';
import type { AnyNode, Function as FunctionNode, Pattern, Program } from 'acorn';
import type * as Walk from 'acorn-walk';
import { internal } from '../../../builtins/internals.js';
import type { Frame } from '../recording/call-stack.js';

/** Parsing a longer script would add seconds to a template's start. */
const MAX_SCRIPT_LENGTH = 4 * 2 ** 20;

/** Code that runs as one call on the stack. */
export type Scope = Extract<AnyNode, FunctionNode | Program | Acorn.PropertyDefinition | Acorn.StaticBlock>;

export type AnyFunction = Extract<AnyNode, FunctionNode>;
export type Call = Acorn.CallExpression | Acorn.NewExpression;

const acorn = () => internal<typeof Acorn>('deps/acorn/acorn/dist/acorn') as typeof Acorn;
const walk = () => internal<typeof Walk>('deps/acorn/acorn-walk/dist/walk') as typeof Walk;

export const isFunction = (node: AnyNode): node is AnyFunction => /Function/.test(node.type);

export const isCall = (node: AnyNode): node is Call => node.type === 'CallExpression' || node.type === 'NewExpression';

export const isScope = (node: AnyNode): node is Scope =>
  isFunction(node) || /^(Program|PropertyDefinition|StaticBlock)$/.test(node.type);

export const contains = ({ start, end }: AnyNode, position: number): boolean => start <= position && position < end;

function parse(text: string): Program | undefined {
  if (text.length > MAX_SCRIPT_LENGTH) return undefined;
  for (const sourceType of ['script', 'module'] as const) {
    try {
      return acorn().parse(text, { sourceType, ecmaVersion: 'latest', allowReturnOutsideFunction: true });
    } catch {
      // The script has the other source type, or this Node has no acorn.
    }
  }
  return undefined;
}

export function readText(path: string | URL): string | undefined {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return undefined;
  }
}

/** A cache of parsed scripts. The trees are large, so drop the instance after use. */
export class Scripts {
  readonly #programs = new Map<string, Program | undefined>();

  /** Undefined if the script cannot be read or parsed, or is too long. */
  programOf({ text, file }: Pick<Frame, 'text' | 'file'>): Program | undefined {
    text ??= file && readText(file);
    if (text === undefined) return undefined;
    if (!this.#programs.has(text)) this.#programs.set(text, parse(text));
    return this.#programs.get(text);
  }
}

/** Visits nodes from the outside in. It goes into a node only if `enter` returns true. */
export function traverse(root: AnyNode, enter: (node: AnyNode) => boolean): void {
  const base = walk().base as Record<string, (node: AnyNode, state: undefined, next: typeof visit) => void>;
  // The walker reaches a node under its category, such as Expression, before it does under its own type.
  const visit = (node: AnyNode, _state?: undefined, category?: string): void => {
    if (category || enter(node)) base[category ?? node.type]!(node, undefined, visit);
  };
  visit(root);
}

/** The nodes around a position, outermost first. */
export function nodesAround(program: Program, position: number): AnyNode[] {
  const nodes: AnyNode[] = [];
  traverse(program, (node) => (node === program || contains(node, position)) && nodes.push(node) > 0);
  return nodes;
}

/** The nodes of a scope's own code. A scope inside it is listed, but not entered. */
export function nodesOf(scope: Scope): AnyNode[] {
  const nodes: AnyNode[] = [];
  traverse(scope, (node) => node === scope || (nodes.push(node) > 0 && !isScope(node)));
  return nodes;
}

/** Remembers the answer for each node. In a large script the same questions come up thousands of times. */
function oncePerNode<Node extends AnyNode, Answer>(find: (node: Node) => Answer): (node: Node) => Answer {
  const answers = new WeakMap<Node, Answer>();
  return (node) => answers.get(node) ?? answers.set(node, find(node)).get(node)!;
}

/** The reads of each variable. Declarations and assignments are not listed: the walker visits them as patterns. */
export const readsIn = oncePerNode((root: AnyNode) => {
  const reads = new Map<string, AnyNode[]>();
  traverse(root, (node) => {
    const name = nameOf(node);
    if (name !== undefined) (reads.get(name) ?? reads.set(name, []).get(name)!).push(node);
    return true;
  });
  return reads;
});

/** The name under which a node defines a function, and that function. */
function definitionIn(node: AnyNode): [name: AnyNode | null, value: AnyNode | null | undefined] | undefined {
  if (node.type === 'FunctionDeclaration') return [node.id, node];
  if (node.type === 'VariableDeclarator') return [node.id, node.init];
  if (node.type === 'MethodDefinition' || node.type === 'Property') return [node.key, node.value];
  if (node.type !== 'AssignmentExpression') return undefined;
  return [node.left.type === 'MemberExpression' ? node.left.property : node.left, node.right];
}

/** The functions and methods of a script by name. A name that several of them have leads to undefined. */
export const functionsIn = oncePerNode((program: Program) => {
  const functions = new Map<string, AnyFunction | undefined>();
  traverse(program, (node) => {
    const [key, value] = definitionIn(node) ?? [];
    if (key && 'name' in key && value && isFunction(value))
      functions.set(key.name, functions.has(key.name) ? undefined : value);
    return true;
  });
  return functions;
});

/** The variables or members that a pattern assigns to. */
export function targetsIn(pattern: Pattern | null): AnyNode[] {
  if (!pattern) return [];
  if (pattern.type === 'ArrayPattern') return pattern.elements.flatMap(targetsIn);
  if (pattern.type === 'AssignmentPattern') return targetsIn(pattern.left);
  if (pattern.type === 'RestElement') return targetsIn(pattern.argument);
  if (pattern.type !== 'ObjectPattern') return [pattern];
  return pattern.properties.flatMap((property) => targetsIn(property.type === 'Property' ? property.value : property));
}

/** The variable's name if the node is a variable. `this` and `super` both count as the variable `this`. */
export function nameOf(node: AnyNode): string | undefined {
  if (node.type === 'ThisExpression' || node.type === 'Super') return 'this';
  return node.type === 'Identifier' ? node.name : undefined;
}

export function calleeName({ callee }: Call): string {
  const named = callee.type === 'MemberExpression' ? callee.property : callee;
  return 'name' in named ? named.name : '';
}

/** The variables through which an expression reaches an object: `state` in `state.ids[0]`, both in `a ?? b`. */
export function rootsOf(node: AnyNode): string[] {
  if (node.type === 'MemberExpression') return rootsOf(node.object);
  // These are views of the same bytes.
  if (node.type === 'CallExpression' && calleeName(node) === 'subarray') return rootsOf(node.callee);
  if (node.type === 'NewExpression' && /^(\w+\d+Array|DataView)$/.test(calleeName(node))) {
    const [viewed] = node.arguments;
    // Only `new Uint8Array(x.buffer)` counts as a view. A plain variable as the argument is more often a length.
    return viewed?.type === 'MemberExpression' && nameOf(viewed.property) === 'buffer' ? rootsOf(viewed) : [];
  }
  if (node.type === 'ChainExpression') return rootsOf(node.expression);
  if (node.type === 'LogicalExpression') return [...rootsOf(node.left), ...rootsOf(node.right)];
  if (node.type === 'AssignmentExpression') return rootsOf(node.left);
  const name = nameOf(node);
  return name === undefined ? [] : [name];
}

export function parametersOf(scope: Scope): string[] {
  return isFunction(scope) ? scope.params.flatMap(targetsIn).flatMap(rootsOf) : [];
}

/** The variables that live only as long as one call of the scope. A module has none. */
export const localsOf = oncePerNode((scope: Scope): ReadonlySet<string> => {
  if (scope.type === 'Program') return new Set();
  const declared = nodesOf(scope).flatMap((node): AnyNode[] => {
    if (node.type === 'VariableDeclarator') return targetsIn(node.id);
    return (node.type === 'FunctionDeclaration' || node.type === 'ClassDeclaration') && node.id ? [node.id] : [];
  });
  const hasThis = isFunction(scope) ? scope.type !== 'ArrowFunctionExpression' : 'static' in scope && !scope.static;
  return new Set([...declared.flatMap(rootsOf), ...parametersOf(scope), ...(hasThis ? ['this'] : [])]);
});

/** Whether an expression reads one of the variables, also from a function inside it. */
export function mentions(node: AnyNode, names: Set<string>): boolean {
  return names.size > 0 && [...names].some((name) => readsIn(node).has(name));
}
