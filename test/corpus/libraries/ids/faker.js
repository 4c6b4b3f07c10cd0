import { faker } from '@faker-js/faker/locale/en';

export default () => ({ unique: [faker.string.uuid(), faker.string.alphanumeric(20)] });
