// Rewrites a bundle of the runtime so that it takes every built-in that it uses as it loads, before any user code runs.
// Jobs and steps can then mock, replace or delete them. The source and its libraries stay ordinary JavaScript.
//
//   Map, setImmediate     become constants of the bundle
//   Object.keys(x)        $Object_keys(x), and likewise for the functions of `process` and of Node's modules
//   list.push(x)          $push(list).push(x), where $push gives the list itself unless the method has been replaced
import { createRequire } from 'node:module';
import { parse } from 'acorn';
import { full, fullAncestor } from 'acorn-walk';

const require = createRequire(import.meta.url);

/** The name under which the bundle has worker-runtime/builtins/prelude.ts. */
export const PRELUDE_NAME = '$originals';

/** The prototypes whose methods are kept, each as the bundle can reach it. */
const PROTOTYPES = new Map([
  ...[Object, Function, Array, String, Number, BigInt, Boolean, Symbol, RegExp, Date, Promise]
    .concat(Map, Set, WeakMap, WeakSet, WeakRef, DataView, Buffer, TextDecoder, AbortController)
    .map(({ name, prototype }) => [name, { prototype, source: `globalThis.${name}.prototype` }]),
  [
    'TypedArray',
    {
      prototype: Object.getPrototypeOf(Uint8Array.prototype),
      source: 'globalThis.Object.getPrototypeOf(globalThis.Uint8Array.prototype)',
    },
  ],
  ['EventEmitter', { prototype: require('node:events').prototype, source: 'require("node:events").prototype' }],
  [
    'AsyncLocalStorage',
    {
      prototype: require('node:async_hooks').AsyncLocalStorage.prototype,
      source: 'require("node:async_hooks").AsyncLocalStorage.prototype',
    },
  ],
]);

/** Their static functions do not use `this`, and V8 compiles many of them inline if they are not bound. */
const UNBOUND = /^(Object|Reflect|Math|Atomics|JSON|Array|ArrayBuffer|Buffer|Number|String|BigInt|Symbol)$/;
/** The functions among the prelude's `shieldedStatics`. */
const SHIELDED = /^(Buffer\.(from|concat)|Promise\.(all|race)|(Object|Reflect)\.defineProperty)$/;
/** Tests mock these to reach the code for another system. */
const PROCESS_FACTS = new Set(['platform', 'arch', 'version', 'versions', 'execPath']);
/** signal-exit patches these to run its handlers, so the runtime has to call the patched ones. */
const PROCESS_HOOKS = new Set(['reallyExit', 'emit']);
/** The runtime loads these with `process.getBuiltinModule` when it first needs them. */
const LOADED_ON_DEMAND = /^node:(child_process|fs\/promises|url|v8|worker_threads)$/;

const isNamedMember = (node) =>
  node?.type === 'MemberExpression' && !node.computed && node.property.type === 'Identifier';
const isMethodOf = (holder, name) => typeof Object.getOwnPropertyDescriptor(holder, name)?.value === 'function';

function isWrittenTo(node, parent) {
  if (parent.type === 'AssignmentExpression') return parent.left === node;
  return parent.type === 'UpdateExpression' || parent.operator === 'delete';
}

function hasOptionalLink(node) {
  if (node.type !== 'MemberExpression' && node.type !== 'CallExpression') return false;
  return node.optional || hasOptionalLink(node.object ?? node.callee);
}

/** Maps each variable that holds a global or one of Node's modules to how the top of the bundle can reach that. */
function findRoots(tree) {
  const [used, declared, roots] = [new Set(), new Set(), new Map()];
  fullAncestor(tree, (node, _, ancestors) => {
    // esbuild renames a variable that would hide a global in use, so one declaration settles it for the whole bundle.
    if (node.type === 'Identifier') {
      const parent = ancestors.at(-2);
      const isDeclared = parent.id === node || parent.param === node || parent.params?.includes(node);
      (isDeclared ? declared : used).add(node.name);
    }
    const id =
      node.type === 'VariableDeclarator' && node.init?.callee?.name === 'require' && node.init.arguments[0].value;
    if (id) roots.set(node.id.name, { id, label: id.replaceAll(/\W/g, '_'), source: `require("${id}")` });
  });
  full(tree, (node) => {
    if (node.type === 'ObjectPattern') for (const { value } of node.properties) declared.add(value?.name);
    if (node.type === 'ArrayPattern') for (const element of node.elements) declared.add(element?.name);
    if (node.type === 'AssignmentPattern') declared.add(node.left.name);
    if (node.type === 'RestElement') declared.add(node.argument.name);
  });
  for (const name of used) {
    const isGlobal = Object.hasOwn(globalThis, name) && !declared.has(name);
    if (isGlobal && !/^(undefined|NaN|Infinity|eval|global|globalThis)$/.test(name))
      roots.set(name, { label: name, source: name });
  }
  return roots;
}

/** The names of the members that are read from a root and never change, such as `prototype` and `toString`. */
function fixedPath({ id, label }, [first, second], isCalled) {
  if (first === undefined) return [];
  if (id) return first === 'types' && second ? [first, second] : [first];
  if (label === 'process') {
    if (first === 'memoryUsage' && second === 'rss') return [first, second];
    return PROCESS_FACTS.has(first) || (isCalled(1) && !PROCESS_HOOKS.has(first)) ? [first] : [];
  }
  const value = globalThis[label];
  if (first === 'prototype') return second && isMethodOf(value.prototype, second) ? [first, second] : [];
  return typeof value[first] === 'function' ? [first] : [];
}

class Rewriter {
  /** The bundle's new constants, by name. */
  constants = new Map();
  edits = [];

  /** `members` are the expressions around the identifier, innermost first, and `outer` is what holds the last. */
  takeMember(root, members, outer) {
    const parentOf = (length) => members[length] ?? outer;
    const isCalled = (length) =>
      parentOf(length).type === 'CallExpression' && parentOf(length).callee === members[length - 1];
    const names = members.map(({ property }) => property.name);
    const path = fixedPath(root, names, isCalled);
    const member = members[path.length - 1];
    if (!member || isWrittenTo(member, parentOf(path.length))) return undefined;

    const isBound = !root.id && !UNBOUND.test(root.label) && isCalled(path.length);
    const name = `$${[root.label, ...path].join('_')}${isBound ? '_bound' : ''}`;
    const source = [root.source, ...path].join('.');
    if (root.id === 'node:fs' && /^[a-z]\w*Sync$/.test(path[0]) && !isNamedMember(parentOf(path.length)))
      this.constants.set(name, `${PRELUDE_NAME}.takeFileFunction("${path[0]}")`);
    else if (SHIELDED.test(source)) this.constants.set(name, `${PRELUDE_NAME}.shieldedStatics["${source}"]`);
    else this.constants.set(name, isBound ? `${source}?.bind(${root.source})` : source);
    this.edits.push({ start: member.start, end: member.end, text: name });
    return member;
  }

  takeWhenLoaded(call, id) {
    const name = `$load_${id.replaceAll(/\W/g, '_')}`;
    this.constants.set(name, `${PRELUDE_NAME}.takeWhenLoaded("${id.slice('node:'.length)}")`);
    this.edits.push({ start: call.start, end: call.end, text: `${name}()` });
  }

  /** Given items, these constructors call the prototype's `set` or `add`. */
  takeCollection({ start, callee }) {
    const name = `$new_${callee.name}`;
    this.constants.set(name, `${PRELUDE_NAME}.shieldedStatics["new ${callee.name}"]`);
    this.edits.push({ start, end: callee.end, text: name });
  }

  /** The call stays where it is, with its own inline cache, and V8's optimizer removes the check. */
  guardMethod({ object, property, optional }, code) {
    const { name } = property;
    const owners = [...PROTOTYPES].filter(([, { prototype }]) => isMethodOf(prototype, name));
    if (owners.length === 0 || object.type === 'Super' || name === 'constructor') return;
    const pairs = owners.map(([label, { source }]) => {
      this.constants.set(`$${label}_prototype`, source);
      this.constants.set(`$${label}_prototype_${name}`, `${source}.${name}`);
      return [`$${label}_prototype`, `$${label}_prototype_${name}`];
    });
    const isIntact = pairs.map(([prototype, method]) => `${prototype}.${name} === ${method}`).join(' && ');
    const list = pairs.map((pair) => `[${pair.join(', ')}]`).join(', ');
    const fallback = `${PRELUDE_NAME}.withOriginalMethod(receiver, "${name}", [${list}])`;
    this.constants.set(`$${name}`, `(receiver) => ${isIntact} ? receiver : ${fallback}`);

    const [open, close] = object.type === 'SequenceExpression' ? ['((', '))'] : ['(', ')'];
    this.edits.push({ start: object.start, end: object.start, text: `$${name}${open}`, reach: object.end });
    this.edits.push({ start: object.end, end: object.end, text: close, reach: Infinity });
    // In `a?.b.push(x)` the guard cuts the chain, which must still end early.
    const dot = code.lastIndexOf('.', property.start);
    if (!optional && hasOptionalLink(object)) this.edits.push({ start: dot, end: dot, text: '?' });
  }

  apply(code) {
    // At one position, closing comes before opening, and an outer guard opens before an inner one.
    const edits = this.edits.toSorted((a, b) => a.start - b.start || (b.reach ?? 0) - (a.reach ?? 0));
    let [result, at] = ['', 0];
    for (const { start, end, text } of edits) {
      result += code.slice(at, start) + text;
      at = end;
    }
    return result + code.slice(at);
  }
}

/** `code` is a CommonJS bundle, and `prelude` declares PRELUDE_NAME. */
export function takeOriginals(code, prelude) {
  const tree = parse(code, { ecmaVersion: 'latest' });
  const roots = findRoots(tree);
  const rewriter = new Rewriter();
  const taken = new Set();
  // This visits a node's children before the node.
  fullAncestor(tree, (node, _, ancestors) => {
    if (node.type === 'CallExpression' && isNamedMember(node.callee) && !taken.has(node.callee))
      rewriter.guardMethod(node.callee, code);
    if (node.type === 'NewExpression' && ['Map', 'Set'].includes(node.callee.name) && node.arguments.length > 0)
      rewriter.takeCollection(node);
    if (node.type !== 'Identifier' || !roots.has(node.name)) return;
    const members = [];
    let at = ancestors.length - 2;
    for (; isNamedMember(ancestors[at]) && !ancestors[at].optional; at--) members.push(ancestors[at]);
    const outer = ancestors[at];
    const id = members.length === 1 && members[0].property.name === 'getBuiltinModule' && outer.arguments?.[0]?.value;
    if (id && LOADED_ON_DEMAND.test(id)) rewriter.takeWhenLoaded(outer, id);
    else taken.add(rewriter.takeMember(roots.get(node.name), members, outer));
  });
  const globals = [...roots].filter(([, { id }]) => !id).map(([name]) => name);
  return [
    '"use strict";',
    'const globalThis = global;',
    `const { ${globals.join(', ')} } = globalThis;`,
    prelude,
    ...[...rewriter.constants].map(([name, source]) => `const ${name} = ${source};`),
    rewriter.apply(code),
  ].join('\n');
}
