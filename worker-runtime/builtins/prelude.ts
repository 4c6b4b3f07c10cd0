// What the code that scripts/take-originals.js writes can call. It goes at the top of the runtime's bundles.
export { withOriginalMethod } from './methods.js';
export { takeFileFunction, takeWhenLoaded } from './modules.js';
export { shieldedStatics } from './statics.js';
