import { parsePhoneNumberWithError } from 'libphonenumber-js';

export default () => ({ same: { text: parsePhoneNumberWithError('+12025550100').formatNational() } });
