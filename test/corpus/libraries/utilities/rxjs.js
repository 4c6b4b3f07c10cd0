import { firstValueFrom, interval, take, toArray } from 'rxjs';

const ticks = interval(5).pipe(take(3), toArray());

export default async () => ({ same: { ticks: await firstValueFrom(ticks) } });
