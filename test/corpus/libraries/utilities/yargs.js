import yargs from 'yargs';

const parser = yargs().option('count', { alias: 'n', type: 'number' });

export default () => ({ same: { count: parser.parseSync(['-n', '3']).count } });
