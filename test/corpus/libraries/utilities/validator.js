import validator from 'validator';

export default () => ({ same: { isEmail: validator.isEmail('ada@example.invalid') } });
