import { Eta } from 'eta';

export default () => ({ same: { html: new Eta().renderString('<%= it.name %>', { name: '<Ada>' }) } });
