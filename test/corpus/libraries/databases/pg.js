import pg from 'pg';
import { servers } from '../../helpers.js';

// The pool never connects.
const pool = new pg.Pool({ host: '127.0.0.1', port: servers.httpPort });

export default () => ({
  same: {
    connections: pool.totalCount,
    literal: pg.escapeLiteral("it's"),
    row: pg.types.getTypeParser(pg.types.builtins.JSONB)('{"total":42}'),
  },
});
