import createDebug from 'debug';

const lines = [];
createDebug.enable('jobs');
createDebug.log = (line) => lines.push(line);
const debug = createDebug('jobs');

export default (turn) => {
  debug(`turn ${turn}`);
  return { same: { isLogged: lines.at(-1).includes(`jobs turn ${turn}`) } };
};
