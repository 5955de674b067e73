// node bench/chart.mjs [LABEL] [chart.svg]: draws the saved results of the cold queries.
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import * as format from './harness/format.mjs';
import { ROOT } from './harness/paths.mjs';
import { loadResults, OWN_LABEL, resultsOf } from './harness/results.mjs';

const [source = OWN_LABEL, output = join(ROOT, 'docs/performance.svg')] = process.argv.slice(2);

const WIDTH = 1000;
const PLOT = { left: 450, right: 810, top: 104 };
const ROW = 24;
const TICKS = { 10: '10 ms', 100: '100 ms', 1000: '1 s', 10000: '10 s', 100000: '100 s' };

// It brings its own background, as a page's theme need not be the one that the browser reports.
const STYLE = `
  svg { --paper: #fff; --ink: #1f2328; --faint: #59636e; --grid: #d1d9e0; --ours: #0969da; --peer: #bc4c00 }
  @media (prefers-color-scheme: dark) {
    svg { --paper: #0d1117; --ink: #f0f6fc; --faint: #9198a1; --grid: #3d444d; --ours: #58a6ff; --peer: #f0883e }
  }
  rect { fill: var(--paper) }
  text { font: 13px system-ui, sans-serif; fill: var(--ink); dominant-baseline: central }
  line { stroke: var(--grid) }
  .title { font-size: 16px; font-weight: 600 }
  .faint { fill: var(--faint); font-size: 12px }
  .ours { fill: var(--ours) }
  .peer { fill: var(--peer) }
  .gap { stroke: var(--faint) }
  .ratio { font-weight: 600 }
  .halo { paint-order: stroke; stroke: var(--paper); stroke-width: 4px }`;

const cases = resultsOf(loadResults(source, 'queries'))
  .filter(({ cold, peer }) => cold && peer)
  .sort((a, b) => b.peer.ms / b.litetap.ms - a.peer.ms / a.litetap.ms);
if (cases.length === 0) {
  console.error(`No cold query with litestream-vfs's figures is saved under the label ${source}.`);
  process.exit(1);
}

const times = cases.flatMap(({ litetap, peer }) => [litetap.ms, peer.ms]);
const [low, high] = [Math.min(...times), Math.max(...times)].map(Math.log10);
const x = (ms) => Math.round(PLOT.left + ((Math.log10(ms) - low) / (high - low)) * (PLOT.right - PLOT.left));
const bottom = PLOT.top + cases.length * ROW - ROW / 2;
const height = bottom + 36;

const label = (left, y, words, style = '', anchor = 'start') =>
  `<text x="${left}" y="${y}" class="${style}" text-anchor="${anchor}">` +
  `${words.replaceAll('&', '&amp;').replaceAll('<', '&lt;')}</text>`;
const dot = (left, y) => `<circle cx="${left}" cy="${y}" r="5" class="ours"/>`;
const diamond = (left, y) => `<path d="M${left - 6} ${y}l6 -6l6 6l-6 6z" class="peer"/>`;

function tick([ms, name]) {
  if (x(ms) < PLOT.left - 50 || x(ms) > PLOT.right + 50) return [];
  return [
    `<line x1="${x(ms)}" x2="${x(ms)}" y1="${PLOT.top - ROW / 2}" y2="${bottom}"/>`,
    label(x(ms), bottom + 14, name, 'faint', 'middle'),
  ];
}

function row({ title, litetap, peer }, index) {
  const y = PLOT.top + index * ROW;
  const figure = (run, style, onLeft) =>
    label(x(run.ms) + (onLeft ? -10 : 10), y, format.timeOf(run), `${style} halo`, onLeft ? 'end' : 'start');
  const ahead = litetap.ms <= peer.ms;
  return [
    label(16, y, title),
    `<line x1="${x(litetap.ms)}" x2="${x(peer.ms)}" y1="${y}" y2="${y}" class="gap"/>`,
    dot(x(litetap.ms), y),
    diamond(x(peer.ms), y),
    figure(litetap, 'ours', ahead),
    figure(peer, 'peer', !ahead),
    label(WIDTH - 16, y, format.timesFaster(litetap, peer), 'ratio', 'end'),
  ];
}

const title = 'Time to answer with a cold cache, from the best case to the worst';
const svg = [
  `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" width="${WIDTH}" role="img">`,
  `<title>${title}: litetap and litestream-vfs</title>`,
  `<style>${STYLE}\n</style>`,
  `<rect width="${WIDTH}" height="${height}" rx="6"/>`,
  label(16, 24, title, 'title'),
  label(16, 46, 'S3 at 20 ms and 90 MB/s a request. Logarithmic scale; further left is faster.', 'faint'),
  dot(PLOT.left, 74),
  label(PLOT.left + 12, 74, 'litetap'),
  diamond(PLOT.left + 90, 74),
  label(PLOT.left + 102, 74, 'litestream-vfs 0.5.17'),
  label(WIDTH - 16, 74, 'times faster', 'faint', 'end'),
  ...Object.entries(TICKS).flatMap(tick),
  ...cases.flatMap(row),
  '</svg>\n',
];
mkdirSync(dirname(output), { recursive: true });
writeFileSync(output, svg.join('\n'));
console.log(`Wrote ${output}`);
