import mysql from 'mysql2';
import { servers } from '../../helpers.js';

// The pool never connects.
const pool = mysql.createPool({ host: '127.0.0.1', port: servers.httpPort });

export default () => ({ same: { sql: pool.format('select ?? from users where name = ?', ['id', "it's"]) } });
