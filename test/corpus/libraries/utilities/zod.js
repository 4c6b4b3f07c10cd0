import { z } from 'zod';

const Order = z.object({ total: z.coerce.number().positive(), tags: z.array(z.string()).default([]) });

export default () => ({
  same: { order: Order.parse({ total: '42' }), problem: Order.safeParse({ total: -1 }).error.message },
});
