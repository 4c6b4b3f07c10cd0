/** The tests that end differently in a forked worker, and why. docs/fork-safety.md lists these causes for users. */
export const EXPLAINED = {};
