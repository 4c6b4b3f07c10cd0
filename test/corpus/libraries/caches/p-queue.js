import PQueue from 'p-queue';
import { fulfils } from '../../helpers.js';

const queue = new PQueue({ intervalCap: 1, interval: 50 });

export default async () => ({ same: { allRan: await fulfils(queue.addAll([() => 1, () => 2, () => 3])) } });
