import { createId, isCuid } from '@paralleldrive/cuid2';

export default () => ({ same: { isValid: isCuid(createId()) }, unique: [createId()] });
