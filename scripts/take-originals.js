// Rewrites a bundle of the runtime so that it takes every built-in that it uses as it loads, before any user code runs.
// Jobs and steps can then mock, replace or delete them. The source and its libraries stay ordinary JavaScript.
//
//   Map, setImmediate     become constants of the bundle
//   Object.keys(x)        $Object_keys(x), and likewise for the functions of `process` and of Node's modules
//   list.push(x)          $push(list).push(x), where $push gives the list itself unless the method has been replaced
import { createRequire, isBuiltin } from 'node:module';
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

/** These cannot be replaced, or would behave differently as a constant, or get a declaration of their own. */
const UNTAKEN_GLOBALS = new Set(['undefined', 'NaN', 'Infinity', 'eval', 'global', 'globalThis']);
/** The static functions of these globals do not use `this`, and V8 compiles many of them inline if they are unbound. */
const UNBOUND = /^(Object|Reflect|Math|Atomics|JSON|Array|ArrayBuffer|Buffer|Number|String|BigInt|Symbol)$/;
/** The functions among the prelude's `shieldedStatics`. */
const SHIELDED = /^(Buffer\.(from|concat)|Promise\.(all|race)|(Object|Reflect)\.defineProperty)$/;
/** Users' tests mock these to run their code for another system, but the runtime needs the real values. */
const PROCESS_FACTS = new Set(['platform', 'arch', 'version', 'versions', 'execPath']);
const NESTED_PROCESS_FUNCTIONS = new Set(['memoryUsage.rss', 'hrtime.bigint']);
/**
 * Functions that are meant to be replaced, so the runtime must see the current one. signal-exit patches the first two.
 */
const HOOKS = new Set(['process.reallyExit', 'process.emit', 'Error.prepareStackTrace']);
/** The runtime loads these with `process.getBuiltinModule` when it first needs them. */
const LOADED_ON_DEMAND = /^node:(child_process|fs\/promises|url|v8|worker_threads)$/;

const isNamedMember = (node) =>
  node?.type === 'MemberExpression' && !node.computed && node.property.type === 'Identifier';
const isMethodOf = (holder, name) => typeof Object.getOwnPropertyDescriptor(holder, name)?.value === 'function';

/** The variables and members that a pattern assigns: `a` and `b.c` in `[a, { key: b.c = 1 }]`. */
function targetsIn(pattern) {
  if (!pattern) return [];
  if (pattern.type === 'ObjectPattern') return pattern.properties.flatMap((part) => targetsIn(part.value ?? part));
  if (pattern.type === 'ArrayPattern') return pattern.elements.flatMap(targetsIn);
  if (pattern.type === 'AssignmentPattern') return targetsIn(pattern.left);
  if (pattern.type === 'RestElement') return targetsIn(pattern.argument);
  return [pattern];
}

/** Every node that is declared, assigned or deleted. */
function findWrites(tree) {
  const writes = new Set();
  full(tree, (node) => {
    const patterns = [node.id, node.param, ...(node.params ?? [])];
    if (['AssignmentExpression', 'ForInStatement', 'ForOfStatement'].includes(node.type)) patterns.push(node.left);
    if (node.type === 'UpdateExpression' || node.operator === 'delete') patterns.push(node.argument);
    for (const target of patterns.flatMap(targetsIn)) writes.add(target);
  });
  return writes;
}

/** The position of the dot in `object.name`. Closing parentheses and comments may come before it. */
function findDot(code, object) {
  const skipped = /(?:[\s)]|\/\*[^]*?\*\/|\/\/.*)*/y;
  skipped.lastIndex = object.end;
  return object.end + skipped.exec(code)[0].length;
}

function hasOptionalLink(node) {
  if (node.type !== 'MemberExpression' && node.type !== 'CallExpression') return false;
  return node.optional || hasOptionalLink(node.object ?? node.callee);
}

/**
 * A root is a variable that holds a global or one of Node's modules. This maps the name of each root to the `source`
 * with which the top of the bundle can reach it. Scopes are not tracked: a name that could mean anything else anywhere
 * in the bundle is no root. Little is lost by that, since esbuild renames a variable that would hide a global in use.
 */
function findRoots(tree, writes) {
  const writtenNames = [...writes].map(({ name }) => name);
  const countWrites = (name) => writtenNames.filter((written) => written === name).length;
  const roots = new Map();
  full(tree, (node) => {
    if (node.type === 'Identifier') {
      const { name } = node;
      const isGlobal = Object.hasOwn(globalThis, name) && !UNTAKEN_GLOBALS.has(name);
      if (isGlobal && !roots.has(name) && countWrites(name) === 0) roots.set(name, { label: name, source: name });
    } else if (node.type === 'VariableDeclarator' && node.init?.callee?.name === 'require') {
      const [{ name }, id] = [node.id, node.init.arguments[0]?.value];
      if (name && id && isBuiltin(id) && countWrites(name) === 1)
        roots.set(name, { id, label: id.replaceAll(/\W/g, '_'), source: `require("${id}")` });
    }
  });
  return roots;
}

/**
 * Given the names that follow a root, returns those that lead to the built-in to take, or none. For
 * `Object.prototype.toString.call` they are `prototype` and `toString`. `isCalled(n)` tells whether the member that the
 * first n names lead to is called.
 */
function pathToTake({ id, label }, [first, second], isCalled) {
  if (first === undefined) return [];
  if (id) return first === 'types' && second ? [first, second] : [first];
  if (label === 'process') {
    if (NESTED_PROCESS_FUNCTIONS.has(`${first}.${second}`)) return [first, second];
    return PROCESS_FACTS.has(first) || (isCalled(1) && !HOOKS.has(`process.${first}`)) ? [first] : [];
  }
  const value = globalThis[label];
  // `Object.prototype.toString()` and `Array.bind()` need their receiver, so they are guarded like any method call.
  if (first === 'prototype')
    return second && isMethodOf(value.prototype, second) && !isCalled(2) ? [first, second] : [];
  if (isCalled(1) && value[first] === Function.prototype[first]) return [];
  return typeof value[first] === 'function' && !HOOKS.has(`${label}.${first}`) ? [first] : [];
}

class Rewriter {
  /** The bundle's new constants, by name. */
  constants = new Map();
  edits = [];
  #writes;

  constructor(writes) {
    this.#writes = writes;
  }

  /** `members` are the expressions around the identifier, innermost first, and `outer` is what holds the last. */
  takeMember(root, members, outer) {
    const parentOf = (length) => members[length] ?? outer;
    const isCalled = (length) =>
      parentOf(length).type === 'CallExpression' && parentOf(length).callee === members[length - 1];
    const names = members.map(({ property }) => property.name);
    const path = pathToTake(root, names, isCalled);
    const member = members[path.length - 1];
    if (!member || this.#writes.has(member)) return undefined;

    const isBound = !root.id && !UNBOUND.test(root.label) && isCalled(path.length);
    // The shielded copy of a function lacks the function's own properties, such as `realpathSync.native`.
    const isFileFunction =
      root.id === 'node:fs' && /^[a-z]\w*Sync$/.test(path[0]) && !isNamedMember(parentOf(path.length));
    const name = `$${[root.label, ...path].join('_')}${isBound ? '_bound' : ''}${isFileFunction ? '_shielded' : ''}`;
    const source = [root.source, ...path].join('.');
    if (isFileFunction) this.constants.set(name, `${PRELUDE_NAME}.takeFileFunction("${path[0]}")`);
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

  /** `new Map(items)` and `new Set(items)` call the prototype's `set` or `add`, which a job may have replaced. */
  takeCollection({ start, callee }) {
    const name = `$new_${callee.name}`;
    this.constants.set(name, `${PRELUDE_NAME}.shieldedStatics["new ${callee.name}"]`);
    this.edits.push({ start, end: callee.end, text: name });
  }

  /**
   * Wraps the receiver and not the call, so that the call keeps its own inline cache. V8's optimizer removes the check.
   */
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
    // `a?.b.push(x)` becomes `$push(a?.b)?.push(x)`, since the guard's parentheses end the optional chain. That differs
    // in one case: if `a` exists and `a.b` does not, the call is skipped where the source would throw.
    const dot = findDot(code, object);
    if (!optional && hasOptionalLink(object)) this.edits.push({ start: dot, end: dot, text: '?' });
  }

  apply(code) {
    // At one position, closing comes before opening, and an outer guard opens before an inner one.
    const edits = this.edits.toSorted((a, b) => a.start - b.start || (b.reach ?? 0) - (a.reach ?? 0));
    let [result, at] = ['', 0];
    for (const { start, end, text } of edits) {
      // Line breaks are kept, for the sake of source maps.
      result += code.slice(at, start) + text + code.slice(start, end).replaceAll(/[^\n]/g, '');
      at = end;
    }
    return result + code.slice(at);
  }
}

/** `code` is a CommonJS bundle, and `prelude` declares PRELUDE_NAME. */
export function takeOriginals(code, prelude) {
  const tree = parse(code, { ecmaVersion: 'latest' });
  const writes = findWrites(tree);
  const roots = findRoots(tree, writes);
  const rewriter = new Rewriter(writes);
  const taken = new Set();
  // This visits a node's children before the node.
  fullAncestor(tree, (node, _, ancestors) => {
    if (node.type === 'CallExpression' && isNamedMember(node.callee) && !taken.has(node.callee))
      rewriter.guardMethod(node.callee, code);
    const className = node.type === 'NewExpression' && node.callee.name;
    if (['Map', 'Set'].includes(className) && roots.has(className) && node.arguments.length > 0)
      rewriter.takeCollection(node);
    if (node.type !== 'Identifier' || !roots.has(node.name)) return;
    const members = [];
    let at = ancestors.length - 2;
    for (; isNamedMember(ancestors[at]) && !ancestors[at].optional; at--) members.push(ancestors[at]);
    const outer = ancestors[at];
    const loadsModule =
      members.length === 1 && members[0].property.name === 'getBuiltinModule' && outer.callee === members[0];
    const id = loadsModule && outer.arguments[0]?.value;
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
