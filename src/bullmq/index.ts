export { connect, type Client, type ClientCaller, type RemoteJobOptions } from './connect.js';
export type { ConnectOptions, Connection, ServeOptions } from './options.js';
export { serve, type Host } from './serve.js';
