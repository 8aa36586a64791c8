import { OURS } from './rows.js';

const whole = (value) => Math.round(value).toLocaleString('en');

/** Results are `{ label, figures, peers, target }`, where `figures` maps contenders to costs. */
export function table(results) {
  const names = [...new Set(results.flatMap(({ figures }) => Object.keys(figures)))];
  const judged = results.some(({ peers }) => peers);
  const lines = results.map(({ label, figures, peers, target }) => {
    const costs = names.map((name) => (name in figures ? whole(figures[name]) : ''));
    if (!judged) return [label, ...costs, `${(figures.Large / figures.Small).toFixed(2)}×`];
    const ratio = Math.min(...peers.map((peer) => figures[peer])) / figures[OURS];
    const verdict = target === undefined ? '' : `${target}×${ratio < target ? ', missed' : ''}`;
    return [label, ...costs, `**${ratio.toFixed(2)}×**`, verdict];
  });
  const head = ['', ...names, ...(judged ? ['Ratio', 'Target'] : ['Large ÷ small'])];
  const rule = head.map((_, column) => (column === 0 ? '---' : '--:'));
  return [head, rule, ...lines].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

/** A bar chart of checkouts a second, with one group of bars for each result. */
export function chart(results) {
  const rate = (nanoseconds) => 1000 / nanoseconds;
  const fastest = Math.max(...results.map(({ figures }) => rate(figures[OURS])));
  const shapes = [];
  const text = (x, y, content, extra = '') => `<text x="${x}" y="${y}"${extra}>${content}</text>`;
  let y = 26;
  shapes.push(text(12, y, 'Million checkouts a second (longer is better)', ' font-size="15"'));
  for (const { label, figures, peers } of results) {
    shapes.push(text(12, (y += 28), label, ' font-weight="bold"'));
    for (const name of [OURS, ...peers]) {
      const width = Math.round((470 * rate(figures[name])) / fastest);
      const fill = name === OURS ? '#1f6feb' : '#9aa4af';
      shapes.push(
        text(124, (y += 17), name, ' text-anchor="end"'),
        `<rect x="132" y="${y - 11}" width="${width}" height="13" fill="${fill}"/>`,
        text(138 + width, y, rate(figures[name]).toFixed(2)),
      );
    }
  }
  const size = `width="660" height="${y + 16}"`;
  return `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="12">
<rect ${size} fill="white"/>\n${shapes.join('\n')}\n</svg>\n`;
}
