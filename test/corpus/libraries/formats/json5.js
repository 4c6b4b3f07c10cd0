import JSON5 from 'json5';

export default () => ({ same: { value: JSON5.parse('{ a: 0x10, }') } });
