import { expect } from 'expect';

export default () => {
  expect({ total: 42 }).toEqual({ total: expect.any(Number) });
  try {
    expect({ total: 42 }).toEqual({ total: 43 });
    return { same: { failed: false } };
  } catch ({ message }) {
    return { same: { message } };
  }
};
