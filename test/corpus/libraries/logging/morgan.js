import morgan from 'morgan';
import { eventually, memoryStream, requestOnce } from '../../helpers.js';

const stream = memoryStream();
const logRequest = morgan(':url :status :response-time', { stream });

export default async (turn) => {
  await requestOnce((request, response) => logRequest(request, response, () => response.end()), `/${turn}`);
  const isLogged = await eventually(() => stream.lines.at(-1)?.startsWith(`/${turn} 200`));
  return { same: { isLogged, hasResponseTime: Number(stream.lines.at(-1).split(' ')[2]) > 0 } };
};
