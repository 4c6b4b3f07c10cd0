import Papa from 'papaparse';

export default () => ({ same: { rows: Papa.parse('a,b\n1,2', { header: true }).data } });
