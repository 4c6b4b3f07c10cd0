import { optimize } from 'svgo';

export default () => ({
  same: { svg: optimize('<svg><g><rect width="10.000" height="10" fill="#ff0000"/></g></svg>').data },
});
