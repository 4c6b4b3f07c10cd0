import { existsSync } from 'node:fs';
import tmp from 'tmp';

tmp.setGracefulCleanup();
const scratch = tmp.dirSync({ unsafeCleanup: true });

// Every process removes its scratch folder as it exits.
export default () => ({ same: { hasScratchFolder: existsSync(scratch.name) }, unique: [tmp.tmpNameSync()] });
