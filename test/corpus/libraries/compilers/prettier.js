import { format } from 'prettier';

export default async () => ({ same: { code: await format('const  total={a:1,b:[2,3]}', { parser: 'babel' }) } });
