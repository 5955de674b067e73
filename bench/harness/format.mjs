const figure = (value) => (value >= 100 ? Math.round(value).toLocaleString('en-US') : value.toPrecision(3));

export function time(ms) {
  if (ms < 1) return `${figure(ms * 1000)} µs`;
  return ms < 1000 ? `${figure(ms)} ms` : `${figure(ms / 1000)} s`;
}

/** In decimal units, as stores bill them. */
export function bytes(count) {
  if (count < 1e3) return `${count} B`;
  if (count < 1e6) return `${figure(count / 1e3)} KB`;
  return count < 1e9 ? `${figure(count / 1e6)} MB` : `${figure(count / 1e9)} GB`;
}

/** Two significant digits, as runs differ by more than the third. */
export function ratio(value) {
  const digits = value.toPrecision(2);
  return `${Number(digits) >= 100 ? figure(Number(digits)) : digits}×`;
}

export const dollars = (amount) => `$${amount.toFixed(2)}`;

/** The time of a run, which is `over` if it was stopped at the limit. */
export function timeOf({ ms, over }) {
  return over ? `over ${ms / 1000} s` : time(ms);
}

/** How many times faster one run was than another, as far as the limit lets that be known. */
export function timesFaster(ours, theirs) {
  if (ours.over && theirs.over) return '';
  const bound = (theirs.over && 'over ') || (ours.over && 'under ') || '';
  return bound + ratio(theirs.ms / ours.ms);
}

export function verdict(met) {
  return met ? 'met' : 'MISSED';
}

/** A row that holds a measured value against its target. */
export function atMost(measure, value, limit, show = String, note = '') {
  return {
    Measure: measure,
    litetap: show(value),
    Target: `≤ ${show(limit)}`,
    Result: verdict(value <= limit),
    Note: note,
  };
}

export function targets(missed) {
  return missed.length > 0 ? `MISSED: ${missed.join('; ')}` : 'met';
}

/** Markdown, aligned so that it also reads well in a terminal. The rows' keys are the columns. */
export function table(rows) {
  const columns = [...new Set(rows.flatMap(Object.keys))];
  const cells = [columns, ...rows.map((row) => columns.map((column) => String(row[column] ?? '')))];
  const widths = columns.map((_, i) => Math.max(...cells.map((row) => row[i].length)));
  cells.splice(
    1,
    0,
    widths.map((width) => '-'.repeat(width)),
  );
  return cells.map((row) => `| ${row.map((cell, i) => cell.padEnd(widths[i])).join(' | ')} |`).join('\n');
}
