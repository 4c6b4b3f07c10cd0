import _ from 'lodash';
import { eventually } from '../../helpers.js';

let savedTurn;
const save = _.debounce((turn) => (savedTurn = turn), 300);

export default async (turn) => {
  save(turn);
  // The warm step does not wait, so its call is still pending at the fork.
  if (turn === 0) return {};
  return { same: { isSaved: await eventually(() => savedTurn === turn) }, unique: [_.shuffle(_.range(30)).join()] };
};
