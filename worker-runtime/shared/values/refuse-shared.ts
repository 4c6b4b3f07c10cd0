import { types } from 'node:util';
import { currentRegistry, isSharedBuffer } from '../shared-buffer-registry.js';
import { keySegment, Refusal } from './refusal.js';

function childrenOf(value: object): [segment: string, child: unknown][] {
  if (types.isMap(value) || types.isSet(value)) return [...value].map((entry, at) => [`.entries()[${at}]`, entry]);
  const keys = types.isNativeError(value) ? Object.getOwnPropertyNames(value) : Object.keys(value);
  try {
    return keys.map((key) => [keySegment(key), Reflect.get(value, key)]);
  } catch {
    return []; // A getter has thrown, which the serializer will report.
  }
}

/**
 * Throws ERR_SERIALIZE if the value holds a shared buffer. Use it before a serializer that would silently copy the
 * buffer.
 */
export function refuseSharedBuffers(value: unknown, root: string, advice: string): void {
  if (currentRegistry()?.isEmpty !== false) return;
  // A breadth-first search: a loop over a Map also visits the entries that are added meanwhile.
  const paths = new Map<unknown, string>([[value, root]]);
  for (const [item, path] of paths) {
    if (typeof item !== 'object' || item === null || types.isProxy(item)) continue;
    if (isSharedBuffer(ArrayBuffer.isView(item) ? item.buffer : (item as ArrayBuffer)))
      throw new Refusal('is a shared buffer', undefined, advice).toError(path);
    if (ArrayBuffer.isView(item)) continue;
    for (const [segment, child] of childrenOf(item))
      if (typeof child === 'object' && !paths.has(child)) paths.set(child, path + segment);
  }
}
