export { connect, type Client, type ClientCaller, type TypedClient } from './connect.js';
export type { ConnectOptions, Connection, RemoteJobOptions, ServeOptions } from './options.js';
export { serve, type Host } from './serve.js';
