import Hapi from '@hapi/hapi';

const server = Hapi.server();
server.route({ method: 'GET', path: '/', handler: (request) => ({ id: request.info.id }) });

export default async () => ({ unique: [(await server.inject('/')).result.id.split(':')[2]] });
