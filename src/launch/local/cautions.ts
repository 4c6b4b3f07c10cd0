import type { Caution } from '../../../worker-runtime/shared/protocol/bodies.js';
import { warnOnce } from '../../support/errors.js';

/** Programs may already filter warnings by these two codes. */
const CODES: Partial<Record<Caution['kind'], string>> = { database: 'WARMFORK_SQLITE', library: 'WARMFORK_LIBRARY' };

/** Once in this program for each source and kind. */
export function warnAbout(cautions: Caution[], silenced: string[]): void {
  for (const { source, kind, message } of cautions) {
    if (silenced.includes(source)) continue;
    const advice = `If this is harmless here, add ${JSON.stringify(source)} to the template's \`silenceCautions\`.`;
    warnOnce(`${message} ${advice}`, CODES[kind] ?? 'WARMFORK_CAUTION', `${kind} ${source}`);
  }
}
