// About 700 small ES modules.
import { addDays } from 'date-fns';
import { chunk } from 'lodash-es';
import { z } from 'zod';

export const check = () => z.date().safeParse(addDays(0, 1)).success && chunk([1, 2], 1).length === 2;
