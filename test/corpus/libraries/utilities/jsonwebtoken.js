import jwt from 'jsonwebtoken';

const SECRET = 'a secret for this test';

export default () => {
  const { sub, exp, iat } = jwt.verify(jwt.sign({ sub: 'ada' }, SECRET, { expiresIn: '1h' }), SECRET);
  return { same: { sub, lifetime: exp - iat } };
};
