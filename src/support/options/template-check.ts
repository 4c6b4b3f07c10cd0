import { invalidOption } from '../errors.js';
import { isRecord, show } from '../inspect-values.js';

/** The templates that this copy of warmfork has made. */
export const ownTemplates = new WeakSet<object>();

/** Also true for a template from another copy of warmfork, so that `checkTemplate` can refuse it with a clear error. */
export const looksLikeTemplate = (given: unknown): boolean => isRecord(given) && typeof given.sendHandle === 'function';

export function checkTemplate<Template extends object>(given: Template, where: string): Template {
  if (ownTemplates.has(given)) return given;
  const advice = 'Make it with this copy, or rebuild it here with template.from(other.describe()).';
  throw invalidOption(
    looksLikeTemplate(given)
      ? `${where} was given a template from another copy of warmfork. ${advice}`
      : `${where} takes a template first, as from template(), not ${show(given)}.`,
  );
}
