// Taint analysis of one function. Anything that is computed from the tracked value counts as holding it, and so does an
// object with a member that holds it. The order of statements is ignored.
import type { AnyNode, Pattern, Program } from 'acorn';
import {
  calleeName,
  contains,
  functionsIn,
  isCall,
  isFunction,
  isScope,
  localsOf,
  mentions,
  nameOf,
  nodesOf,
  parametersOf,
  rootsOf,
  targetsIn,
} from './syntax.js';
import type { AnyFunction, Call, Scope } from './syntax.js';

/** The ways in which a value leaves a call. */
export interface Exits {
  asResult: boolean;
  inReceiver: boolean;
  /** The indexes of the arguments that it was written into. */
  inArguments: number[];
}

/** A call is assumed to store its arguments if it has such a name, since imported or built-in code is not analyzed. */
const STORES =
  /^_*(set(?!Timeout|Interval|Immediate|PrototypeOf)|add$|push|unshift|fill|write(U?Int|Float|Double|Big)|seed|init)/;
/** Functions that store their other arguments in their first. */
const STORES_IN_FIRST = /^(assign|defineProperty|defineProperties)$/;
/** Functions that keep a callback, and with it every variable that the callback uses. */
const LISTENS = /^(on|addListener|addEventListener|subscribe|setInterval)$/;
/** How many calls deep the value is followed into the functions that it is passed to. */
const MAX_DEPTH = 3;

/** What the analysis of one function needs to know about the code around that function. */
export interface FlowContext {
  program: Program;
  /**
   * True while a module loads. Closures then count as keeping the value, since the closures that a module creates
   * usually outlive its loading.
   */
  isLoading: boolean;
  /** Whether what is assigned under `if (value)` counts as computed from the value. */
  followsConditions: boolean;
  /** The parameters of the functions around this one. */
  outerParameters?: string[];
  depth: number;
}

function assignmentIn(node: AnyNode): [left: Pattern, right: AnyNode | null | undefined] | undefined {
  if (node.type === 'VariableDeclarator') return [node.id, node.init];
  if (node.type === 'AssignmentExpression' || node.type === 'AssignmentPattern') return [node.left, node.right];
  if (node.type !== 'ForOfStatement') return undefined;
  return [node.left.type === 'VariableDeclaration' ? node.left.declarations[0]!.id : node.left, node.right];
}

export class ScopeFlow {
  readonly exits: Exits = { asResult: false, inReceiver: false, inArguments: [] };
  /** The variables that get the value and outlive this call. */
  readonly outerNames = new Set<string>();
  /** Whether the value is passed to a callback, or to the `resolve` of a promise. */
  callsBack = false;
  readonly #scope: Scope;
  readonly #nodes: AnyNode[];
  readonly #locals: ReadonlySet<string>;
  readonly #context: FlowContext;
  readonly #holders = new Set<string>();
  readonly #mutated = new Set<string>();
  /** The offset of the expression that yields the value. */
  #position = -1;

  constructor(scope: Scope, context: FlowContext) {
    this.#scope = scope;
    this.#nodes = nodesOf(scope);
    this.#locals = localsOf(scope);
    this.#context = context;
  }

  /** Sets where the value enters this scope: the expression at `position`, which is `call` or a property read. */
  receive(position: number, call: Call | undefined, exits: Exits): void {
    if (exits.asResult) this.#position = position;
    if (call?.callee.type === 'Super') this.mutate('this');
    if (!call) return;
    // The list holds the value if a `forEach` or `map` callback wrote it into an item, or a `sort` callback drew it.
    const isIteration = /^(forEach|map|flatMap)$/.test(calleeName(call)) && exits.inArguments.includes(0);
    this.#takeWrites(call, { ...exits, inReceiver: exits.inReceiver || isIteration || calleeName(call) === 'sort' });
  }

  /** Records that the value has been stored in the object that the variable `name` refers to. */
  mutate(name: string): void {
    if (this.#mutated.has(name)) return;
    this.#mutated.add(name);
    this.#assign(name);
    if (!this.#locals.has(name)) return;
    if (name === 'this') this.exits.inReceiver = true;
    const index = this.#parameterIndex(name);
    if (index >= 0) this.exits.inArguments.push(index);
    // After `const self = this`, what is stored in `self` is stored in `this`.
    for (const [left, right] of this.#nodes.flatMap((node) => (assignmentIn(node) ? [assignmentIn(node)!] : [])))
      if (right && targetsIn(left).some((target) => nameOf(target) === name)) this.#mutateThrough(right);
  }

  run(): this {
    for (let known = -1; known < this.#holders.size;) {
      known = this.#holders.size;
      for (const node of this.#nodes) this.#follow(node);
    }
    const scope = this.#scope;
    if (isFunction(scope) && scope.expression && this.#holds(scope.body)) this.exits.asResult = true;
    // A generator's variables last as long as the object whose `next` has been called.
    if (isFunction(scope) && scope.generator && this.#holders.size > 0) this.exits.inReceiver = true;
    if (scope.type === 'PropertyDefinition' && this.#holds(scope.value)) this.mutate('this');
    return this;
  }

  #follow(node: AnyNode): void {
    if (isScope(node)) this.#followClosure(node);
    else if (isCall(node)) this.#followCall(node);
    else if (assignmentIn(node)) this.#followAssignment(...assignmentIn(node)!);
    else if (node.type === 'ReturnStatement' || node.type === 'YieldExpression')
      this.exits.asResult ||= this.#holds(node.argument);
    else if (node.type === 'ExportDefaultDeclaration' && this.#holds(node.declaration)) this.outerNames.add('default');
  }

  #followAssignment(left: Pattern, right: AnyNode | null | undefined): void {
    const isWhole = this.#holds(right) || this.#isChosenByValue(left);
    // In `const { pid } = process`, the value comes out of the pattern itself.
    const part = left.type === 'ObjectPattern' && left.properties.find((one) => contains(one, this.#position));
    const targets = part && part.type === 'Property' ? targetsIn(part.value) : targetsIn(left);
    for (const target of targets) {
      if (target.type === 'MemberExpression' && (isWhole || contains(target, this.#position)))
        this.#mutateThrough(target.object.type === 'CallExpression' ? target.object.callee : target);
      else if (target.type === 'Identifier' && (isWhole || part)) this.#assign(target.name);
    }
  }

  #isChosenByValue({ start }: AnyNode): boolean {
    const isChosenBy = (node: AnyNode): boolean =>
      node.type === 'IfStatement' && contains(node, start) && this.#isSource(node.test);
    return this.#context.followsConditions && this.#nodes.some(isChosenBy);
  }

  #followClosure(inner: Scope): void {
    const captured = [...this.#holders].filter((name) => name !== 'this' && mentions(inner, new Set([name])));
    if (this.#context.isLoading) for (const name of captured) this.outerNames.add(name);
    if (captured.length > 0 && inner.type === 'FunctionDeclaration' && inner.id) this.#assign(inner.id.name);
  }

  #followCall(call: Call): void {
    const passed = call.arguments.flatMap((arg, index) => (!isFunction(arg) && this.#holds(arg) ? index : []));
    if (passed.length > 0) this.#followArguments(call, passed);
    const keepsHolder = call.arguments.some((argument) => isFunction(argument) && mentions(argument, this.#holders));
    if (keepsHolder && LISTENS.test(calleeName(call))) this.#mutateThrough(call.callee);
    const isOnHolder = this.#holds(call.callee);
    if (isOnHolder && calleeName(call) === 'copy' && call.arguments[0]) this.#mutateThrough(call.arguments[0]);
    if (passed.length === 0 && !isOnHolder && !this.#isSource(call)) return;
    // As in `randomBytes(8, (error, bytes) => …)` and `draw().then((value) => …)`.
    for (const callback of call.arguments) if (isFunction(callback)) this.#enter(callback, [...callback.params.keys()]);
  }

  #followArguments(call: Call, passed: number[]): void {
    const { callee } = call;
    const name = calleeName(call);
    if (callee.type === 'Identifier' && this.#parameters.includes(name)) this.exits.asResult = this.callsBack = true;
    else if (callee.type === 'Super') this.mutate('this');
    else if (STORES_IN_FIRST.test(name)) this.#mutateThrough(call.arguments[0]!);
    else this.#followIntoCallee(call, passed);
  }

  #followIntoCallee(call: Call, passed: number[]): void {
    const name = calleeName(call);
    const callee = functionsIn(this.#context.program).get(name);
    if (callee && callee !== this.#scope) this.#takeWrites(call, this.#enter(callee, passed));
    if (call.type === 'NewExpression') return;
    const isStatement = this.#nodes.some((node) => node.type === 'ExpressionStatement' && node.expression === call);
    if (STORES.test(name) && (call.callee.type === 'MemberExpression' || (isStatement && !callee)))
      this.#mutateThrough(call.callee);
  }

  /** Follows the value through a function that gets it in some of its parameters. */
  #enter(inner: AnyFunction, parameters: number[]): Exits {
    const depth = this.#context.depth + 1;
    const isNested = contains(this.#scope, inner.start);
    const flow = new ScopeFlow(inner, { ...this.#context, depth, outerParameters: isNested ? this.#parameters : [] });
    if (depth > MAX_DEPTH) return flow.exits;
    const names = parameters.flatMap((index) => targetsIn(inner.params[index] ?? null)).flatMap(rootsOf);
    for (const name of names) flow.#assign(name);
    for (const name of flow.run().outerNames) {
      if (isNested) this.mutate(name);
      else this.outerNames.add(name);
    }
    if (isNested && flow.callsBack) this.exits.asResult = this.callsBack = true;
    return flow.exits;
  }

  /** Notes the objects that a call has written the value into. */
  #takeWrites(call: Call, { inReceiver, inArguments }: Exits): void {
    const { callee } = call;
    // In `Parent.call(this, …)` the receiver is the first argument.
    const hasExplicitReceiver = /^(call|apply)$/.test(calleeName(call));
    const receiver = hasExplicitReceiver ? call.arguments[0] : callee.type === 'MemberExpression' && callee.object;
    const written = inArguments.map((index) => call.arguments[index + Number(hasExplicitReceiver)]);
    for (const node of [inReceiver && call.type === 'CallExpression' && receiver, ...written])
      if (node) this.#mutateThrough(node);
  }

  #mutateThrough(node: AnyNode): void {
    for (const name of rootsOf(node)) this.mutate(name);
  }

  #assign(name: string): void {
    if (this.#locals.has(name)) this.#holders.add(name);
    else this.outerNames.add(name);
  }

  #isSource(node: AnyNode): boolean {
    return contains(node, this.#position);
  }

  #holds(node: AnyNode | null | undefined): boolean {
    return Boolean(node && (this.#isSource(node) || mentions(node, this.#holders)));
  }

  get #parameters(): string[] {
    return [...parametersOf(this.#scope), ...(this.#context.outerParameters ?? [])];
  }

  #parameterIndex(name: string): number {
    const parameters = isFunction(this.#scope) ? this.#scope.params : [];
    return parameters.findIndex((parameter) => targetsIn(parameter).flatMap(rootsOf).includes(name));
  }
}
