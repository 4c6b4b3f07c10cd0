import moment from 'moment';

export default () => ({
  same: { due: moment.utc('2024-01-31').add(1, 'month').format('LL'), ago: moment().subtract(3, 'hours').fromNow() },
});
