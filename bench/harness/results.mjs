// A record is one case's outcome, `{ id, options, date, machine }` with a `result` or a `failure`. Each has a
// file of its own, so that a run of some cases keeps the others' and runs can go on side by side.
import { existsSync, readFileSync } from 'node:fs';
import { cpus, loadavg } from 'node:os';
import { basename, join } from 'node:path';
import * as format from './format.mjs';
import { RESULTS, ROOT, saveJson } from './paths.mjs';

const NAMES = [
  'queries',
  'slow-line',
  'modules',
  'runtimes',
  'bounds',
  'history',
  'backup',
  'export',
  'server',
  'tenants',
  'fleet',
];

export const SUITES = new Map(
  await Promise.all(NAMES.map(async (name) => [name, await import(`../suites/${name}.mjs`)])),
);

/** Where the results of this checkout go by default. */
export const OWN_LABEL = basename(ROOT);

const pathOf = (label, suite, id) => join(RESULTS, label, suite, `${id}.json`);

export function saveResult(label, suite, outcome) {
  const machine = { cpu: cpus()[0]?.model, cores: cpus().length, node: process.version, load: loadavg()[0] };
  const record = { ...outcome, date: new Date().toISOString(), machine };
  saveJson(pathOf(label, suite, record.id), record);
  return record;
}

/** The newest record of each case that has one. */
export function loadResults(label, suite) {
  return SUITES.get(suite)
    .cases.map(({ id }) => pathOf(label, suite, id))
    .filter((path) => existsSync(path))
    .map((path) => JSON.parse(readFileSync(path, 'utf8')));
}

export const resultsOf = (records) => records.flatMap(({ result }) => (result ? [result] : []));

export const section = ({ title, rows }) =>
  rows.length > 0 ? `\n## ${title}\n\n${format.table(rows)}\n` : '';

/** A suite's tables, and the cases that failed. */
export function markdown(suite, records) {
  const failures = records
    .filter(({ failure }) => failure)
    .map(({ id, failure }) => ({ Case: id, Reason: failure.replace(/[\s|]+/g, ' ').slice(0, 200) }));
  return [...suite.tables(resultsOf(records)), { title: 'Failed', rows: failures }].map(section).join('');
}
