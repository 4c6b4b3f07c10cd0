// Resolving a relative import needs only the `type` of the file's package. Node 24 parses the package's whole `exports`
// for it each time, which for date-fns takes ten times as long as the rest of its loading.
import { optionalBinding } from '../../builtins/internals.js';

type Read = (url: string) => unknown;

export const isRelative = (specifier: string): boolean => specifier.startsWith('./') || specifier.startsWith('../');

/** Node gives `exports` and `imports` as JSON text. */
const emptyIfJson = (field: unknown): unknown => (typeof field === 'string' && field.startsWith('{') ? '{}' : field);

export function withoutPackageMaps<Result>(resolveRelative: () => Result): Result {
  const binding = optionalBinding<{ getPackageScopeConfig: Read }>('modules');
  const { getPackageScopeConfig: read } = binding;
  if (!read) return resolveRelative();
  binding.getPackageScopeConfig = (url) => {
    const fields = read(url);
    return Array.isArray(fields) ? fields.map(emptyIfJson) : fields;
  };
  try {
    return resolveRelative();
  } finally {
    binding.getPackageScopeConfig = read;
  }
}
