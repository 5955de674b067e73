// A verify report, for people.
import type { Coverage, LiveComparison, VerifyReport } from '../../verify/api.js';
import { formatBytes, plural } from '../output/units.js';
import { describePoint } from './task.js';

export function describeReport(report: VerifyReport): string[] {
  const { status, point, lastGood, faults, unchecked, files, bytes, coverage, against } = report;
  const checked = `${plural(files, 'file')} checked, ${formatBytes(bytes)}`;
  const isSound = status === 'sound' && point;
  return [
    `${status}: ${isSound ? describePoint(point) : plural(faults.length, 'fault')}; ${checked}`,
    ...faults.map(({ kind, file, message }) => `  ${kind}: ${file ? `${file}: ` : ''}${message}`),
    ...(against ? [`  ${describeComparison(against)}`] : []),
    ...(coverage ? [`  read: ${describeCoverage(coverage)}`] : []),
    ...unchecked.map((what) => `  not checked: ${what}`),
    ...(isSound ? [] : [`  last good point: ${lastGood ? describePoint(lastGood) : 'none'}`]),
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
