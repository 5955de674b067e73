import { Gauge, Registry } from 'prom-client';
import type { Fault, VerifyMetricsInput } from './api.js';

const STATUSES: VerifyMetricsInput['status'][] = ['sound', 'damaged', 'differs', 'stale', 'unchecked'];
const KINDS: Fault['kind'][] = ['gap', 'file', 'database', 'check', 'differs', 'stale'];
const LABELS = ['url', 'database', 'status', 'kind'];
const HELP = {
  success: '1 if the backup is sound, and otherwise 0.',
  status: '1 for the verdict, and 0 for the others.',
  run_timestamp_seconds: 'When the check ended.',
  faults: 'Faults found, by kind.',
  unchecked_items: 'Things that the check left out.',
  files: 'Files checked.',
  bytes: 'Size of the files checked.',
  point_timestamp_seconds: 'Time of the state that was checked.',
  last_good_timestamp_seconds: 'Time of the newest sound state.',
};

export function verifyMetrics(results: readonly VerifyMetricsInput[]): Promise<string> {
  const registry = new Registry();
  for (const result of results) {
    const { url, database, status } = result;
    const set = (metric: keyof typeof HELP, value: number, labels?: Record<string, string>) => {
      const name = `litetap_verify_${metric}`;
      const known = registry.getSingleMetric(name) as Gauge | undefined;
      const gauge =
        known ?? new Gauge({ name, help: HELP[metric], labelNames: LABELS, registers: [registry] });
      gauge.set({ url, ...(database !== undefined && { database }), ...labels }, value);
    };
    set('success', Number(status === 'sound'));
    for (const each of STATUSES) set('status', Number(status === each), { status: each });
    set('run_timestamp_seconds', Date.now() / 1000);
    if (status === 'unchecked') continue;
    const { faults, unchecked, files, bytes, point, lastGood } = result;
    for (const kind of KINDS) set('faults', faults.filter((fault) => fault.kind === kind).length, { kind });
    set('unchecked_items', unchecked.length);
    set('files', files);
    set('bytes', bytes);
    if (point) set('point_timestamp_seconds', Date.parse(point.time) / 1000);
    if (lastGood) set('last_good_timestamp_seconds', Date.parse(lastGood.time) / 1000);
  }
  return registry.metrics();
}
