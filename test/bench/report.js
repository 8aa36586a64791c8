// Turns results into Markdown and a chart. A result is a row of `rows.js` with its `figures`, which
// map each column to its cost.

import { callersLabel, OURS, POOLS, untimed } from './rows.js';

const whole = (value) => Math.round(value).toLocaleString('en');
const tenths = (value) => value.toFixed(1);
const microseconds = (nanoseconds) => whole(nanoseconds / 1000);
const kilobytes = (bytes) => (bytes / 1000).toFixed(2);

/** A lead is rounded down, so that it never flatters us. */
function times(lead, digits = 2) {
  const scale = 10 ** digits;
  return `**${(Math.floor(lead * scale) / scale).toFixed(digits)}×**`;
}

/** The lowest cost among `peers`, over ours. */
function leadOf(result, peers = result.peers) {
  return Math.min(...peers.map((peer) => result.figures[peer])) / result.figures[OURS];
}

const LEAD = ['Lead', (result) => times(leadOf(result))];
const GROWTH = ['Large ÷ small', ({ figures }) => `${(figures.Large / figures.Small).toFixed(2)}×`];

function markdown(head, lines) {
  const rule = head.map((_, column) => (column === 0 ? '---' : '--:'));
  return [head, rule, ...lines].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

/** A line for each result. Each of `summaries` is the heading of a last column, and what fills it. */
function table(unit, format, ...summaries) {
  return (results) => {
    const names = [...new Set(results.flatMap(({ figures }) => Object.keys(figures)))];
    const lines = results.map((result) => [
      result.label,
      ...names.map((name) => (name in result.figures ? format(result.figures[name]) : '')),
      ...summaries.map(([, summarise]) => summarise(result)),
    ]);
    return markdown([unit, ...names, ...summaries.map(([heading]) => heading)], lines);
  };
}

/** One form of the checkout loop. It has too many contenders for columns, so each gets a line. */
function checkoutTable(title, results) {
  const line = (label, cell) => [label, ...results.map(cell)];
  const names = Object.keys(results[0].figures);
  return markdown(
    line(title, ({ label }) => label),
    [
      ...names.map((name) => line(name, ({ figures }) => whole(figures[name]))),
      line('Lead over peers with a timeout', (result) => times(leadOf(result, POOLS))),
      line('Lead over all peers', (result) => times(leadOf(result))),
    ],
  );
}

const isPlain = ({ options }) => options.plain;

function checkoutTables(results) {
  const tight = results.filter((result) => !isPlain(result));
  return [
    checkoutTable('Tight loop, nanoseconds', tight),
    checkoutTable('Plain loop, nanoseconds', results.filter(isPlain)),
  ].join('\n\n');
}

/** At each load, our lowest lead in a checkout: in either loop, over any peer with or without a timeout. */
export function lowestLeads(results) {
  const loads = [...new Set(results.map(({ options }) => options.callers))];
  const lowest = (callers) => {
    const atLoad = results.filter(({ options }) => options.callers === callers);
    return times(Math.min(...atLoad.map((result) => leadOf(result))), 1);
  };
  return markdown(['', ...loads.map(callersLabel)], [['Lowest lead', ...loads.map(lowest)]]);
}

/** How each table is written, in the order of the manual. */
export const TABLES = {
  checkout: checkoutTables,
  features: table('Nanoseconds', whole, LEAD),
  locks: table('Nanoseconds', whole, LEAD),
  guards: table('Nanoseconds', whole, LEAD),
  trips: table('Round trips', tenths),
  loopback: table('Microseconds', microseconds, ...['pg.Pool', 'postgres.js'].map(leadOver)),
  rpc: table('Nanoseconds', whole, LEAD),
  bundles: table('Kilobytes', kilobytes),
  memory: table('Bytes', whole, LEAD),
  growth: table('Nanoseconds', whole, GROWTH),
};

function leadOver(peer) {
  return [`Lead over ${peer}`, (result) => times(leadOf(result, [peer]))];
}

/** A bar chart of checkouts a second in the plain loop, with each peer at the faster of its settings. */
export function chart(results) {
  const rate = ({ figures }, name) =>
    1000 / Math.min(figures[name], figures[untimed(name)] ?? Infinity);
  const groups = results.filter(isPlain);
  const names = [OURS, ...POOLS, 'floor'];
  const fastest = Math.max(...groups.flatMap((group) => names.map((name) => rate(group, name))));
  const fills = { [OURS]: '#1f6feb', floor: '#d8dee4' };
  const shapes = [];
  const text = (x, y, content, extra = '') => `<text x="${x}" y="${y}"${extra}>${content}</text>`;
  let y = 26;
  shapes.push(text(12, y, 'Million checkouts a second (longer is better)', ' font-size="15"'));
  shapes.push(
    text(12, (y += 18), 'The plain loop. A peer runs with no timeout if that is faster.'),
  );
  for (const group of groups) {
    shapes.push(text(12, (y += 28), group.label, ' font-weight="bold"'));
    for (const name of names) {
      const width = Math.round((470 * rate(group, name)) / fastest);
      const fill = fills[name] ?? '#9aa4af';
      shapes.push(
        text(124, (y += 17), name, ' text-anchor="end"'),
        `<rect x="132" y="${y - 11}" width="${width}" height="13" fill="${fill}"/>`,
        text(138 + width, y, rate(group, name).toFixed(2)),
      );
    }
  }
  const size = `width="660" height="${y + 16}"`;
  return `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="12">
<rect ${size} fill="white"/>\n${shapes.join('\n')}\n</svg>\n`;
}
