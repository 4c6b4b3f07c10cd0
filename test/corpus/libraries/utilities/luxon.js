import { DateTime } from 'luxon';

export default () => ({ same: { inTokyo: DateTime.utc(2024, 3, 1).setZone('Asia/Tokyo').toISO() } });
