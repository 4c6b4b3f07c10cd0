import { remark } from 'remark';

export default async () => ({ same: { markdown: String(await remark().process('Title\n=====')) } });
