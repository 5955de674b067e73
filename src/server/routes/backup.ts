// What the backup holds, and whether it is sound.
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response';
import { LRUCache } from 'lru-cache';
import { onAbort, untilAborted } from '../../base/async.js';
import { throwIfAborted } from '../../base/errors.js';
import { Memo } from '../../base/memo.js';
import type { Progress } from '../../client/backup-options.js';
import { info, verify } from '../../service/index.js';
import { FileTimes, LISTING_LASTS_MS } from '../../service/serving/file-times.js';
import { ReliableStore } from '../../store/reliable-store.js';
import { EventStream, HEARTBEAT_MS } from '../http/events.js';
import { type Exchange, lifetime, reply, whenClosed } from '../http/exchange.js';
import { invalid } from '../http/failures.js';
import { Fields } from '../http/fields.js';
import type { Services } from '../services.js';

const DEFAULT_POINTS = 200;
const MOST_POINTS = 1000;
const MOST_DATABASES = 16;
const PROGRESS_EVERY_MS = 100;

/** `/history` and `/info`, which remember what they read of the databases that were asked about last. */
export function contentsRoutes({ catalog, settings, traffic }: Services) {
  const readersOf = (name: string | undefined) => {
    const { store, options } = catalog.backupOf(name);
    return {
      times: new FileTimes(new ReliableStore(store, options), traffic.draining),
      info: new Memo(LISTING_LASTS_MS, () => info(store, { ...options, signal: traffic.draining })),
    };
  };
  const known = new LRUCache<string, ReturnType<typeof readersOf>>({ max: MOST_DATABASES });
  const begin = async (c: Exchange) => {
    const name = c.req.param('name');
    const signal = lifetime(c, settings.timeout);
    const db = await catalog.get(name, signal);
    const readers = known.get(db.url) ?? readersOf(name);
    known.set(db.url, readers);
    return { db, signal, ...readers };
  };

  return {
    async answerHistory(c: Exchange): Promise<Response> {
      const limit = Number(c.req.query('limit') ?? DEFAULT_POINTS);
      if (!Number.isInteger(limit) || limit < 1 || limit > MOST_POINTS)
        throw invalid(`limit must be a whole number from 1 to ${MOST_POINTS}`);
      const { db, signal, times } = await begin(c);
      return reply(JSON.stringify({ points: await untilAborted(times.points(db, limit, signal), signal) }));
    },
    async answerInfo(c: Exchange): Promise<Response> {
      const { db, signal, times, info } = await begin(c);
      const [facts, chart] = await untilAborted(Promise.all([info.get(), times.chart(db, signal)]), signal);
      return reply(JSON.stringify({ ...facts, chart }));
    },
  };
}

/** Runs for as long as it takes, or until the client leaves or the server drains. */
export async function answerVerify(c: Exchange, { catalog, settings, traffic }: Services): Promise<Response> {
  await Fields.read(c, settings.maxBody, []);
  const name = c.req.param('name');
  await catalog.get(name, lifetime(c, settings.timeout));
  throwIfAborted(traffic.draining);
  const { store, options } = catalog.backupOf(name);
  const release = traffic.admitVerify();
  const events = new EventStream(c);
  const cancel = new AbortController();
  const stopWatching = onAbort(traffic.draining, () => cancel.abort(traffic.draining.reason));
  whenClosed(c, () => cancel.abort());

  let progress: Progress = { step: 'listing', unit: 'bytes', done: 0, total: undefined };
  let reported = { step: '', at: 0 };
  const report = () => {
    reported = { step: progress.step, at: performance.now() };
    events.offer('progress', JSON.stringify(progress));
  };
  const onProgress = (next: Progress) => {
    progress = next;
    if (next.step !== reported.step || performance.now() - reported.at > PROGRESS_EVERY_MS) report();
  };
  const timer = setInterval(report, HEARTBEAT_MS);
  const run = async () => {
    try {
      report();
      const { maxAge } = settings;
      const result = await verify(store, {
        ...options,
        quick: true,
        maxAge,
        onProgress,
        signal: cancel.signal,
      });
      events.send('result', JSON.stringify(result));
    } finally {
      clearInterval(timer);
      stopWatching();
      release();
    }
  };
  void events.endAfter(run());
  return RESPONSE_ALREADY_SENT;
}
