import { Container } from 'inversify';

const container = new Container();
container.bind('port').toConstantValue(80);

export default () => ({ same: { port: container.get('port') } });
