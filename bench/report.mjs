// node bench/report.mjs [LABEL [EARLIER]]: prints saved results as Markdown. With a second label, it also sets
// each query beside what it took there.
import { loadResults, markdown, OWN_LABEL, resultsOf, SUITES, section } from './harness/results.mjs';

const [label = OWN_LABEL, earlier] = process.argv.slice(2);

function load(name) {
  const records = new Map([...SUITES.keys()].map((suite) => [suite, loadResults(name, suite)]));
  if ([...records.values()].flat().length > 0) return records;
  console.error(`No results are saved under the label ${name}. "npm run bench" makes them.`);
  process.exit(1);
}

const records = load(label);
const all = [...records.values()].flat();
const dates = all.map(({ date }) => date).sort();
const { cpu, cores, node } = all[0].machine;
const loads = all.flatMap(({ machine, result }) => [
  machine.load,
  result?.peer?.load ?? 0,
  result?.restore?.load ?? 0,
]);
console.log(
  `# ${label}\n\nMeasured from ${dates[0]} to ${dates.at(-1)}, on ${cores} cores (${cpu}) and Node ${node}.`,
);
console.log(`The load average was at most ${Math.max(...loads).toFixed(1)}.`);
for (const [name, suite] of SUITES) {
  process.stdout.write(markdown(suite, records.get(name)));
}

if (earlier) {
  const before = new Map(resultsOf(load(earlier).get('queries')).map((result) => [result.id, result]));
  const rows = resultsOf(records.get('queries'))
    .filter(({ id }) => before.has(id))
    .map((result) => SUITES.get('queries').comparison(before.get(result.id), result));
  process.stdout.write(section({ title: `From ${earlier} to ${label}`, rows }));
}

const missing = [...SUITES].flatMap(([name, { cases }]) =>
  cases.filter(({ id }) => !records.get(name).some((record) => record.id === id)),
);
if (missing.length > 0) console.log(`\nNot measured: ${missing.map(({ id }) => id).join(', ')}.`);
