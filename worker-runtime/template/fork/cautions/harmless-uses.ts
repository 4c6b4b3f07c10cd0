// Ways of using a drawn value that are harmless even if every worker has the same one.
import type { AnyNode, Program } from 'acorn';
import { calleeName, isCall, isScope, nodesAround, readsIn } from './syntax.js';

/** Text that suggests that a random value only makes a unique marker string, as in `'\0SLASH' + Math.random()`. */
const MARKER = /\0|^\W*__|@@|\$$/;

const isJoin = (node: AnyNode): boolean =>
  node.type === 'TemplateLiteral' || (node.type === 'BinaryExpression' && node.operator === '+');

function hasMarkerText(node: AnyNode): boolean {
  if (node.type === 'BinaryExpression') return isJoin(node) && (hasMarkerText(node.left) || hasMarkerText(node.right));
  if (node.type === 'TemplateLiteral') return node.quasis.some(({ value }) => MARKER.test(value.cooked ?? ''));
  return node.type === 'Literal' && typeof node.value === 'string' && MARKER.test(node.value);
}

const innermostScopeOf = (nodes: AnyNode[]): AnyNode[] => nodes.slice(nodes.findLastIndex(isScope));

/** Whether the value goes into a marker string, RegExp or Symbol. `nodes` enclose the value, outermost first. */
export function isPartOfMarker(nodes: AnyNode[]): boolean {
  return innermostScopeOf(nodes).some(
    (node) => (isJoin(node) && hasMarkerText(node)) || (isCall(node) && /^(RegExp|Symbol)$/.test(calleeName(node))),
  );
}

/** Whether the value is a delay, as in `setTimeout(retry, 1000 * Math.random())`. Equal delays are harmless. */
export function isPartOfDelay(nodes: AnyNode[]): boolean {
  return innermostScopeOf(nodes).some(
    (node) => isCall(node) && /^set(Timeout|Interval)$/.test(calleeName(node)) && nodes.includes(node.arguments[1]!),
  );
}

/** Whether the value is only tested and not stored, as in `typeof process.pid === 'number'`. */
export function isOnlyTested(nodes: AnyNode[]): boolean {
  const index = nodes.findLastIndex((node) => !/^(Identifier|MemberExpression|ChainExpression)$/.test(node.type));
  const [parent, value] = [nodes[index]!, nodes[index + 1]];
  if (parent.type === 'UnaryExpression') return parent.operator === 'typeof' || parent.operator === '!';
  if (parent.type === 'BinaryExpression') return /^[!=]==?$/.test(parent.operator);
  if (parent.type === 'LogicalExpression') return parent.operator === '&&' && parent.left === value;
  return parent.type === 'ConditionalExpression' && parent.test === value;
}

const keyOf = (node: AnyNode): AnyNode | undefined =>
  node.type === 'MemberExpression' && node.computed ? node.property : undefined;

/**
 * True if the variable is read at least once, and every read either builds a marker string or uses the value as a
 * property name.
 */
export function isOnlyMarker(program: Program, name: string, mayBeKey: boolean): boolean {
  const isKey = (nodes: AnyNode[]): boolean => keyOf(nodes.at(-2)!) === nodes.at(-1);
  const isAssignedKey = (nodes: AnyNode[]): boolean => {
    const outer = nodes.at(-3);
    return isKey(nodes) && outer?.type === 'AssignmentExpression' && outer.left === nodes.at(-2);
  };
  const reads: AnyNode[][] = [];
  for (const read of readsIn(program).get(name) ?? []) {
    const nodes = nodesAround(program, read.start);
    if (!isPartOfMarker(nodes) && !(mayBeKey && isKey(nodes))) return false;
    reads.push(nodes);
  }
  // A key that is never assigned to is not a property name but a random choice from a list, as in `colors[choice]`.
  return reads.length > 0 && (reads.every(isPartOfMarker) || (mayBeKey && reads.some(isAssignedKey)));
}
