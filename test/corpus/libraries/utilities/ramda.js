import * as R from 'ramda';

export default () => ({ same: { groups: R.splitEvery(2, R.range(0, 4)) } });
