import { number, object } from 'yup';

const schema = object({ age: number().required() });

export default async () => ({ same: { value: await schema.validate({ age: '7' }) } });
