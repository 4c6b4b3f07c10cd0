import { configureStore } from '@reduxjs/toolkit';

const store = configureStore({ reducer: (count = 0, { type }) => (type === 'set' ? 7 : count) });

export default () => ({ same: { count: (store.dispatch({ type: 'set' }), store.getState()) } });
