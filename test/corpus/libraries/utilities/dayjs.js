import dayjs from 'dayjs';
import timezone from 'dayjs/plugin/timezone.js';
import utc from 'dayjs/plugin/utc.js';

dayjs.extend(utc);
dayjs.extend(timezone);

export default () => ({ same: { inTokyo: dayjs.utc('2024-03-01').tz('Asia/Tokyo').format() } });
