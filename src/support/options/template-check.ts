// Checks an argument that should be a template.
import { invalidOption } from '../errors.js';
import { isRecord, show } from '../inspect-values.js';

/** The templates that this copy of warmfork has made. */
export const ownTemplates = new WeakSet<object>();

/** True also for a template from another copy of warmfork, which `checkTemplate` then refuses with a better message. */
export const looksLikeTemplate = (given: unknown): boolean => isRecord(given) && typeof given.sendHandle === 'function';

export function checkTemplate<Template extends object>(given: Template, where: string): Template {
  if (ownTemplates.has(given)) return given;
  const cure = 'Make it with this copy, or rebuild it here with template.from(other.describe()).';
  throw invalidOption(
    looksLikeTemplate(given)
      ? `${where} was given a template from another copy of warmfork. ${cure}`
      : `${where} takes a template first, as from template(), not ${show(given)}.`,
  );
}
