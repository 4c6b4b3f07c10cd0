import { fileURLToPath } from 'node:url';
import { describeThrown, WarmforkError } from '../../../worker-runtime/shared/errors.js';
import type { SerializerName } from '../../../worker-runtime/shared/protocol/bodies.js';
import { builtInSerializer, serializerFrom } from '../../../worker-runtime/shared/protocol/serializers.js';
import type { Serializer } from '../../../worker-runtime/shared/protocol/serializers.js';
import { BUILT_IN_SERIALIZERS, serializerRule, type SerializerOption } from '../../support/options/pool-options.js';
import { textOf } from '../../support/options/target.js';

export function nameSerializer(option: SerializerOption): SerializerName {
  return BUILT_IN_SERIALIZERS.find((name) => name === option) ?? { module: textOf(option) };
}

/** Loads a custom serializer synchronously, because a call serializes its arguments before it returns. */
export function loadSerializer(name: SerializerName, base: string): Serializer {
  if (typeof name === 'string') return builtInSerializer(name);
  const { module } = name;
  try {
    const require = process.getBuiltinModule('node:module').createRequire(base);
    return serializerFrom(require(module.startsWith('file:') ? fileURLToPath(module) : module), module);
  } catch (cause) {
    const problem = describeThrown(cause).split('\n')[0];
    const message = `\`serializer\` must be ${serializerRule.expected}. '${module}' did not load from ${base}: ${problem}`;
    throw new WarmforkError('ERR_INVALID_OPTION', message, { cause });
  }
}
