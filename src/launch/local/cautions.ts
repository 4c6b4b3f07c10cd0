import type { Caution } from '../../../worker-runtime/shared/protocol/bodies.js';
import { warnOnce } from '../../support/errors.js';

/** Warns only once per process for each combination of source and kind. */
export function warnAbout(cautions: Caution[], silenced: string[] | true): void {
  for (const { source, kind, message } of cautions) {
    if (silenced === true || silenced.includes(source)) continue;
    const advice = `With \`launch: 'auto'\`, each worker would run that step itself. If this is harmless here, add ${JSON.stringify(source)} to the template's \`silenceCautions\`.`;
    warnOnce(`${message} ${advice}`, 'WARMFORK_CAUTION', `${kind} ${source}`);
  }
}
