import { addMonths, format } from 'date-fns';

export default () => ({ same: { due: format(addMonths(new Date(2024, 0, 31), 1), 'PPP') } });
