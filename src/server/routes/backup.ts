// What the backup holds, and whether it is sound.
import { info, points, verify } from '../../service/operations/backup.js';
import type { Progress } from '../../service/operations/replies.js';
import { type Events, streamEvents } from '../http/events.js';
import { type Exchange, replyWith } from '../http/exchange.js';
import { Fields } from '../http/fields.js';
import { cancelOnDrain, readRequest, startCall } from '../http/request.js';
import type { ServerParts } from '../parts.js';

const DEFAULT_POINTS = 200;
const MOST_POINTS = 1000;
const PROGRESS_EVERY_MS = 100;

export async function answerHistory(c: Exchange, server: ServerParts): Promise<Response> {
  const limit = Fields.ofQuery(c).whole('limit', 1, MOST_POINTS) ?? DEFAULT_POINTS;
  const call = startCall(c, server);
  return replyWith(call, { points: await points(call, limit) });
}

export async function answerInfo(c: Exchange, server: ServerParts): Promise<Response> {
  const call = startCall(c, server);
  return replyWith(call, await info(call));
}

/** Runs for as long as it takes, or until the client leaves or the server drains. */
export async function answerVerify(c: Exchange, server: ServerParts): Promise<Response> {
  const { call, fields } = await readRequest(c, server, ['full']);
  cancelOnDrain(c, server, call);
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
    await events.send(
      'result',
      JSON.stringify(await verify(call, { full: fields.flag('full'), onProgress })),
    );
  };
  return streamEvents(c, work, report);
}
