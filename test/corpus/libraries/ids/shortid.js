import shortid from 'shortid';

// One id has so few random bits that three could repeat by chance.
export default () => ({ unique: [[shortid.generate(), shortid.generate(), shortid.generate()].join()] });
