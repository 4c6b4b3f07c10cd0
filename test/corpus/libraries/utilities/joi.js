import Joi from 'joi';

const order = Joi.object({ total: Joi.number().positive().required() });

export default () => ({
  same: { order: order.validate({ total: '42' }).value, problem: order.validate({}).error.message },
});
