import pLimit from 'p-limit';

const limit = pLimit(2);

export default async () => ({ same: { doubled: await Promise.all([1, 2, 3].map((n) => limit(async () => n * 2))) } });
