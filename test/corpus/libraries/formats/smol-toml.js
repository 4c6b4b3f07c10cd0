import { parse } from 'smol-toml';

export default () => ({ same: { port: parse('[server]\nport = 80').server.port } });
