// The changes that a package makes to shared state as it loads, in a form that can be undone and redone.
import { restore, type SharedObjects, type Write } from './global-state.js';

export interface Change {
  /** The modules that mention this name may have made the change. */
  key: PropertyKey;
  /** Whether what it overwrites is still what it overwrote in the template. */
  canRedo(): boolean;
  redo(): void;
  undo(): void;
}

export function propertyChange(objects: SharedObjects, { owner, key, before, after }: Write): Change {
  const isPermanent = after?.configurable === false && !(before && (after.writable === true || 'set' in after));
  if (isPermanent) throw new Error(`It defines ${String(key)} as it loads, which cannot be undone.`);
  return {
    key,
    canRedo: () => objects.isSame(owner, key, before, objects.read(owner, key)),
    redo: () => restore(owner, key, after),
    undo: () => restore(owner, key, before),
  };
}

interface PageNode {
  nodeName: string;
  textContent: string;
  childNodes: ArrayLike<PageNode>;
  parentNode: PageNode | null;
  nextSibling: PageNode | null;
  insertBefore(node: PageNode, next: PageNode | null): void;
  remove(): void;
}

/** Taking one of these out of the page loses something, such as the rules that code has added to an empty style. */
const isStateful = ({ nodeName, textContent }: PageNode): boolean =>
  /^(SCRIPT|LINK|IFRAME)$/.test(nodeName) || (nodeName === 'STYLE' && !textContent);

function additionOf(node: PageNode): Change {
  const { parentNode, nextSibling } = node;
  return {
    key: 'document',
    canRedo: () => !nextSibling || nextSibling.parentNode === parentNode,
    redo: () => parentNode!.insertBefore(node, nextSibling),
    undo: () => node.remove(),
  };
}

/** Returns a function that lists the elements which have since been added to the page's head or body. */
export function watchPage(): () => Change[] {
  const { document } = globalThis as { document?: Record<'head' | 'body', PageNode | null> };
  const children = (): PageNode[] =>
    [document?.head, document?.body].flatMap((part) => Array.from(part?.childNodes ?? []));
  const earlier = new Set(children());
  // Last first, so that each one's next sibling is back in place before it is needed.
  return () =>
    children()
      .filter((node) => !earlier.has(node) && !isStateful(node))
      .map(additionOf)
      .reverse();
}

export function undoAll(changes: Change[]): void {
  for (const change of changes.toReversed()) change.undo();
}
