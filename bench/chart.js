// The headline rows as bars on a logarithmic axis: a lead goes right, a loss goes left.
import { amount, times } from './report.js';

const [WIDTH, TOP, LINE, AXIS_AT, PER_DECADE] = [860, 56, 30, 300, 130];

const escape = (text) => text.replaceAll('&', '&amp;').replaceAll('<', '&lt;');
const xOf = (lead) => Math.round(AXIS_AT + PER_DECADE * Math.log10(lead));
const label = (x, y, text, more = '') => `<text x="${x}" y="${y}"${more}>${escape(text)}</text>`;

function bar({ title, ours, theirs, lead }, index) {
  const y = TOP + index * LINE;
  const [from, to] = [Math.min(AXIS_AT, xOf(lead)), Math.max(AXIS_AT, xOf(lead))];
  const box = `x="${from}" y="${y}" width="${Math.max(1, to - from)}" height="18"`;
  return [
    label(12, y + 14, title),
    `<rect ${box} fill="${lead < 1 ? '#c2410c' : '#0f766e'}"/>`,
    label(to + 8, y + 14, times(lead), ' font-weight="bold"'),
    label(WIDTH - 12, y + 14, `${amount(ours)} · ${amount(theirs)}`, ' text-anchor="end" fill="#57606a"'),
  ];
}

export function chart(rows) {
  const shown = rows.filter(({ headline, lead }) => headline && lead);
  const bottom = TOP + shown.length * LINE;
  const grid = [1, 10, 100].flatMap((lead) => [
    `<path d="M${xOf(lead)} ${TOP - 8}V${bottom}" stroke="#d0d7de"/>`,
    label(xOf(lead), bottom + 16, `${lead}×`, ' text-anchor="middle" fill="#57606a"'),
  ]);
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 28}" font-family="sans-serif" font-size="13">`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    label(12, 28, "warmfork's lead over the best peer", ' font-size="16" font-weight="bold"'),
    label(WIDTH - 12, 28, 'warmfork · best peer', ' text-anchor="end" fill="#57606a"'),
    ...grid,
    ...shown.flatMap(bar),
    '</svg>\n',
  ].join('\n');
}
