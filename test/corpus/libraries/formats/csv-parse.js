import { parse } from 'csv-parse/sync';

export default () => ({ same: { rows: parse('a,b\n1,2', { columns: true }) } });
