import { produce } from 'immer';

const initial = { tags: ['a'] };

export default () => ({
  same: {
    next: produce(initial, (draft) => {
      draft.tags.push('b');
    }),
    initial,
  },
});
