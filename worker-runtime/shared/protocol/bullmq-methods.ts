/** The methods of the job that a sandboxed processor gets, in BullMQ 5 and 6. */
export const BULLMQ_METHODS = [
  'updateProgress',
  'updateData',
  'log',
  'moveToDelayed',
  'moveToWait',
  'moveToWaitingChildren',
  'getChildrenValues',
  'getIgnoredChildrenFailures',
  'getDependencies',
  'getDependenciesCount',
] as const;

/** The name under which the parent exposes one of them. */
export const exposedNameOf = (method: string): string => `job.${method}`;
