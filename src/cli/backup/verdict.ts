// A verify report, for people.
import type { Coverage, LiveComparison, VerifyReport } from '../../verify/api.js';
import { formatBytes, plural } from '../output/units.js';
import { describePoint } from './task.js';

/** The status, except that a backup whose only trouble is a failed `--check` is not called damaged. */
export function verdictOf({ status, faults }: Pick<VerifyReport, 'status' | 'faults'>): string {
  const isIntact = faults.every(({ kind }) => kind === 'check' || kind === 'stale' || kind === 'differs');
  return status === 'damaged' && isIntact ? 'failed a check' : status;
}

export function describeReport(report: VerifyReport): string[] {
  const { status, point, lastGood, faults, unchecked, files, bytes, coverage, against } = report;
  const checked = `${plural(files, 'file')} checked, ${formatBytes(bytes)}`;
  const verdict = verdictOf(report);
  const count = plural(faults.length, 'fault');
  const at = point ? describePoint(point) : '';
  const summary = status === 'sound' ? at : verdict === status ? count : `${count} at ${at}, which is intact`;
  const hasLastGood = verdict === 'damaged' || (status !== 'sound' && verdict === status && point);
  return [
    `${verdict}: ${summary}; ${checked}`,
    ...faults.map(({ kind, file, message }) => `  ${kind}: ${file ? `${file}: ` : ''}${message}`),
    ...(against ? [`  ${describeComparison(against)}`] : []),
    ...(coverage ? [`  read: ${describeCoverage(coverage)}`] : []),
    ...unchecked.map((what) => `  not checked: ${what}`),
    ...(hasLastGood ? [`  last good point: ${lastGood ? describePoint(lastGood) : 'none'}`] : []),
  ];
}

function describeComparison({ file, equal, point }: LiveComparison): string {
  return `${file} ${equal ? 'equals' : 'differs from'} ${describePoint(point)}`;
}

function describeCoverage({ since, changedPages, sampledPages, bytesRead }: Coverage): string {
  const ranges = sampledPages.map((range) => range.join(' to ')).join(' and ');
  const parts = [
    since && `${plural(changedPages, 'page')} written since ${since}`,
    ranges && `pages ${ranges} as a sample`,
  ];
  return `${parts.filter(Boolean).join(', and ') || 'no pages'}; ${formatBytes(bytesRead)} from the store`;
}
