import { expect } from 'chai';

export default () => {
  expect({ tags: ['a'] }).to.deep.equal({ tags: ['a'] });
  try {
    expect([1, 2]).to.include(3);
    return { same: { failed: false } };
  } catch ({ message }) {
    return { same: { message } };
  }
};
