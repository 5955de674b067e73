import { Gauge, Registry } from 'prom-client';
import type { Fault, VerifyMetricsInput, VerifyReport } from './api.js';

const STATUSES = [
  'sound',
  'damaged',
  'differs',
  'stale',
  'unchecked',
] satisfies VerifyMetricsInput['status'][];
const KINDS = ['gap', 'file', 'database', 'check', 'differs', 'stale'] satisfies Fault['kind'][];

export function verifyMetrics(results: readonly VerifyMetricsInput[]): Promise<string> {
  const registry = new Registry();
  const set = (name: string, help: string, labels: Record<string, string>, value: number) => {
    const full = `litetap_verify_${name}`;
    const gauge =
      (registry.getSingleMetric(full) as Gauge | undefined) ??
      new Gauge({
        name: full,
        help,
        labelNames: ['url', 'database', 'status', 'kind'],
        registers: [registry],
      });
    gauge.set(labels, value);
  };
  const describe = (
    { faults, unchecked, files, bytes, point, lastGood }: VerifyReport,
    labels: Record<string, string>,
  ) => {
    for (const kind of KINDS)
      set(
        'faults',
        'Faults found, by kind.',
        { ...labels, kind },
        faults.filter((fault) => fault.kind === kind).length,
      );
    set('unchecked_items', 'Things that the check left out.', labels, unchecked.length);
    set('files', 'Files checked.', labels, files);
    set('bytes', 'Size of the files checked.', labels, bytes);
    if (point)
      set(
        'point_timestamp_seconds',
        'Time of the state that was checked.',
        labels,
        Date.parse(point.time) / 1000,
      );
    if (lastGood)
      set(
        'last_good_timestamp_seconds',
        'Time of the newest sound state.',
        labels,
        Date.parse(lastGood.time) / 1000,
      );
  };
  for (const result of results) {
    const labels = { url: result.url, ...(result.database !== undefined && { database: result.database }) };
    set('success', '1 if the backup is sound, and otherwise 0.', labels, Number(result.status === 'sound'));
    for (const status of STATUSES)
      set(
        'status',
        '1 for the verdict, and 0 for the others.',
        { ...labels, status },
        Number(result.status === status),
      );
    set('run_timestamp_seconds', 'When the check ended.', labels, Date.now() / 1000);
    if (result.status !== 'unchecked') describe(result, labels);
  }
  return registry.metrics();
}
