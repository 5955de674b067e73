// What the backup holds, and whether it is sound.
import { invalid } from '../../base/errors.js';
import { info, levelOf, points, tableCosts, verify } from '../../service/operations/backup.js';
import type { Progress } from '../../service/operations/replies.js';
import { type Events, streamEvents } from '../http/events.js';
import type { Route, RouteRequest } from './route.js';

const DEFAULT_POINTS = 200;
const MOST_POINTS = 1000;
const TXID = 'up to 16 hex digits';
const PROGRESS_EVERY_MS = 100;

export const BACKUP_ROUTES: readonly Route[] = [
  {
    path: '/history',
    keepsToRole: true,
    method: 'GET',
    answer: async ({ call, fields }) => ({
      points: await points(call, fields.whole('limit', 1, MOST_POINTS) ?? DEFAULT_POINTS),
    }),
  },
  {
    path: '/history/level',
    keepsToRole: true,
    fields: ['txid'],
    async answer({ call, fields }) {
      const txid = fields.requiredText('txid', TXID);
      if (!/^[\da-f]{1,16}$/i.test(txid)) throw invalid(`txid must be ${TXID}`);
      return { level: await levelOf(call, BigInt(`0x${txid}`)) };
    },
  },
  {
    path: '/info/tables',
    keepsToRole: true,
    fields: ['since', 'timeZone'],
    answer: async ({ call, fields }) => ({ tables: await tableCosts(call, fields.point('since')) }),
  },
  { path: '/info', keepsToRole: true, method: 'GET', answer: ({ call }) => info(call) },
  { path: '/verify', keepsToRole: true, method: 'POST', fields: ['full'], answer: answerVerify },
];

/** Runs for as long as it takes, or until the client leaves or the server drains. */
function answerVerify(request: RouteRequest): Promise<Response> {
  const full = request.fields.flag('full');
  let progress: Progress | undefined;
  let reportedAt = 0;
  const report = (events: Events) => {
    reportedAt = performance.now();
    events.offer('progress', () => JSON.stringify(progress));
  };
  const work = async (events: Events) => {
    const onProgress = (next: Progress) => {
      const isNews = next.step !== progress?.step || performance.now() - reportedAt > PROGRESS_EVERY_MS;
      progress = next;
      if (isNews) report(events);
    };
    await events.send('result', JSON.stringify(await verify(request.call, { full, onProgress })));
  };
  return streamEvents(request, work, report);
}
