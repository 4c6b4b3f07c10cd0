import uid from 'uid-safe';

export default async () => ({ unique: [uid.sync(18), await uid(18)] });
