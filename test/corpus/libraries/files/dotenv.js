import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import dotenv from 'dotenv';
import { newFolder } from '../../helpers.js';

const path = join(newFolder(), 'settings.env');
writeFileSync(path, 'GREETING=hello');
dotenv.config({ path, quiet: true });

export default () => ({ same: { greeting: process.env.GREETING } });
