import * as v from 'valibot';

export default () => ({ same: { issues: v.safeParse(v.object({ age: v.number() }), {}).issues.length } });
