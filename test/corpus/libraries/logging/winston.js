import winston from 'winston';
import { eventually, readIfPresent, sharedPath } from '../../helpers.js';

const filename = sharedPath('winston.log');
const log = winston.createLogger({
  format: winston.format.json(),
  transports: [new winston.transports.File({ filename })],
});

export default async (turn) => {
  log.info(`turn ${turn}`);
  return { same: { isWritten: await eventually(() => readIfPresent(filename).includes(`turn ${turn}`)) } };
};
