// Most code that draws a random number uses it once, which is harmless. The risk is code that keeps it, as a prefix, a
// seed or a pool. This file follows a drawn value outward through the calls that were on the stack, until the value is
// either dropped or stored in a variable that outlives those calls.
import type { AnyNode, Program } from 'acorn';
import type { Frame } from '../recording/call-stack.js';
import type { Draw } from '../recording/draws.js';
import { isOnlyMarker, isOnlyTested, isPartOfDelay, isPartOfMarker } from './harmless-uses.js';
import { ScopeFlow, type Exits } from './scope-flow.js';
import { isCall, isScope, localsOf, nodesAround, parametersOf, type Call, type Scope, type Scripts } from './syntax.js';

/** The call that stores a drawn value for later. */
export interface Keeper {
  frame: Frame;
  /** The variables that keep the value. Empty if the analysis lost track of it, and so only assumes that it is kept. */
  names: string[];
}

/** The call that a frame is making, among the nodes around its position. */
function callIn(nodes: AnyNode[]): Call | undefined {
  const innermost = nodes.at(-1);
  if (innermost?.type === 'AwaitExpression' && isCall(innermost.argument)) return innermost.argument;
  return nodes.slice(nodes.findLastIndex(isScope)).findLast(isCall);
}

/** Undefined if no call on the stack keeps the value. */
export function findKeeper(draw: Draw, scripts: Scripts): Keeper | undefined {
  const { what, frames, fills, isLoading } = draw;
  const nodesAt = (frame: Frame): AnyNode[] | undefined => {
    const program = scripts.programOf(frame);
    return program && nodesAround(program, frame.position);
  };
  let exits: Exits = { asResult: true, inReceiver: fills === 'receiver', inArguments: fills === 'argument' ? [0] : [] };
  /**
   * A closure may store the value in a variable of an outer function that is still on the stack. This maps each such
   * function to those variables, to be followed when the loop reaches its frame.
   */
  const written = new Map<Scope, string[]>();

  for (const [index, frame] of frames.entries()) {
    const nodes = nodesAt(frame);
    if (!nodes) return { frame, names: [] };
    if (exits.asResult && (isPartOfMarker(nodes) || isPartOfDelay(nodes))) break;
    if (exits.asResult && what === 'pid' && index === 0 && isOnlyTested(nodes)) break;
    const program = nodes[0] as Program;
    const scopes = nodes.filter(isScope);
    const scope = scopes.at(-1)!;
    const followsConditions = isLoading && what !== 'pid';
    const outerParameters = scopes.slice(0, -1).flatMap(parametersOf);
    const flow = new ScopeFlow(scope, { program, isLoading, followsConditions, outerParameters, depth: 0 });
    flow.receive(frame.position, callIn(nodes), exits);
    for (const name of written.get(scope) ?? []) flow.mutate(name);
    written.delete(scope);
    flow.run();

    const isRunning = (owner: Scope): boolean =>
      frames.slice(index + 1).some((outer) => outer.text === frame.text && nodesAt(outer)?.findLast(isScope) === owner);
    const names = [...flow.outerNames].filter((name) => {
      const owner = scopes.findLast((candidate) => localsOf(candidate).has(name));
      if (!owner || !isRunning(owner)) return !isOnlyMarker(program, name, what === 'Math.random');
      written.set(owner, [...(written.get(owner) ?? []), name]);
      return false;
    });
    if (names.length > 0) return { frame, names };

    // A value that is stored in a constructor's `this` becomes part of the result of `new`. That includes a value that
    // a field initializer, the previous frame, has stored there.
    const isInNewObject = frame.isConstructor && (flow.exits.inReceiver || exits.inReceiver);
    exits = isInNewObject ? { ...flow.exits, asResult: true, inReceiver: false } : flow.exits;
    const goesOn = exits.asResult || exits.inReceiver || exits.inArguments.length > 0 || written.size > 0;
    if (!goesOn) break;
    // The value goes to a promise or callback that cannot be followed. During an import, assume that it is kept.
    const isHandedOn = flow.callsBack || (exits.asResult && 'async' in scope && scope.async);
    if (isHandedOn && draw.isFromImport && index === frames.length - 1) return { frame, names: [] };
  }
  return undefined;
}
