import Ajv from 'ajv';

const ajv = new Ajv();
const validate = ajv.compile({ type: 'object', properties: { total: { type: 'number' } }, required: ['total'] });

export default () => ({
  same: { accepts: validate({ total: 42 }), rejects: !validate({}), problem: ajv.errorsText(validate.errors) },
});
