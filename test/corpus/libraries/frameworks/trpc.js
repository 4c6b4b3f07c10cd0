import { initTRPC } from '@trpc/server';

const { router, procedure } = initTRPC.create();
const caller = router({ double: procedure.input(Number).query(({ input }) => 2 * input) }).createCaller({});

export default async () => ({ same: { result: await caller.double(21) } });
