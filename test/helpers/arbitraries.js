import fc from 'fast-check';

const anyText = fc.oneof(
  fc.string(),
  fc.string({ unit: 'binary' }),
  fc.string({ unit: fc.constantFrom('\uD800', '\uDC00', '\uFEFF', 'é', '\0', 'x'.repeat(70)) }),
);
const anyKey = fc.oneof(
  anyText,
  fc.constantFrom('a', 'b', '0', '7', '__proto__', '__keys__', 'constructor', 'toJSON', 'hasOwnProperty', 'length'),
);
const anyLeaf = fc.oneof(
  anyText,
  fc.double(),
  fc.integer(),
  fc.maxSafeInteger(),
  fc.bigInt(),
  fc.bigInt({ min: -(2n ** 64n), max: 2n ** 64n }),
  fc.constantFrom(null, undefined, true, false, -0),
  fc.date(),
  fc
    .tuple(fc.constantFrom('a', '\\/', '[\uD800]'), fc.constantFrom('', 'gy', 'dsu'))
    .map(([source, flags]) => new RegExp(source, flags)),
  fc.uint8Array().map((bytes) => bytes.buffer),
  fc.anything({ maxDepth: 0, withBoxedValues: true, withTypedArray: true }),
);

export const anyValue = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 4, depthSize: 'small' },
    anyLeaf,
    fc.array(tie('value'), { maxLength: 6 }),
    fc.sparseArray(tie('value'), { maxNumElements: 3, maxLength: 20 }),
    fc.array(fc.tuple(anyKey, tie('value')), { maxLength: 5 }).map((entries) => Object.fromEntries(entries)),
    fc.array(fc.tuple(tie('value'), tie('value')), { maxLength: 3 }).map((entries) => new Map(entries)),
    fc.array(tie('value'), { maxLength: 3 }).map((items) => new Set(items)),
  ),
})).value;

const anyClass = fc.constantFrom(Error, TypeError, RangeError, SyntaxError, ReferenceError, EvalError, URIError);

export const anyError = fc.letrec((tie) => ({
  error: fc.oneof(
    { maxDepth: 3 },
    fc
      .tuple(anyClass, anyText, fc.dictionary(fc.constantFrom('code', 'name', 'data', 'stack', 'message'), anyValue))
      .map(([Class, message, properties]) => Object.assign(new Class(message), properties)),
    fc.tuple(anyClass, fc.oneof(tie('error'), anyValue)).map(([Class, cause]) => new Class(undefined, { cause })),
    fc.array(tie('error'), { maxLength: 3 }).map((errors) => new AggregateError(errors, 'several')),
  ),
})).error;
