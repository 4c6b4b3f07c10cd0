export { connect, type Client, type ClientCaller, type TypedClient } from './connect.js';
export type { ConnectOptions, Connection, ServeOptions } from './options.js';
export type { RemoteJobOptions } from './producer.js';
export { serve, type Host } from './serve.js';
