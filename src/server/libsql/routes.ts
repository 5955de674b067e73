import { invalid, throwIfAborted } from '../../base/errors.js';
import { warningOf } from '../../base/point.js';
import { catchUp } from '../../service/operations/points.js';
import { minTxidOf, readJson, reply, TXID_HEADER, warningHeader } from '../http/exchange.js';
import type { Route, RouteRequest } from '../routes/route.js';
import { Pipeline } from './pipeline.js';
import {
  asMessages,
  batchJson,
  cursorLines,
  type Message,
  quirksOf,
  resultJson,
  resultOf,
} from './protocol.js';
import { Stream } from './stream.js';

/** Runs what the body asks for, and gives the reply once the stream's next baton is known. */
type Work = (pipeline: Pipeline, body: Message) => Promise<(baton: string) => string>;

const pipelineWork: Work = async (pipeline, body) => {
  const results = await pipeline.answer(asMessages(body.requests, 'requests'));
  return (baton) => `{"baton":${baton},"base_url":null,"results":[${results.join()}]}`;
};

export const LIBSQL_ROUTES: readonly Route[] = [
  // Version 1 has a stream for each request, and a statement's error is an HTTP error.
  onStream('/v1/execute', async (pipeline, body) => {
    const step = await pipeline.execute(body.stmt);
    await pipeline.finish({ close: true });
    return () => `{"result":${resultJson(resultOf(step))}}`;
  }),
  onStream('/v1/batch', async (pipeline, body) => {
    const steps = await pipeline.batch(body.batch);
    await pipeline.finish({ close: true });
    return () => `{"result":${batchJson(steps)}}`;
  }),
  ...['/v2', '/v3'].flatMap((path): Route[] => [
    { path, method: 'GET', gate: 'token', keepsToRole: true, answer: () => ({}) },
    onStream(`${path}/pipeline`, pipelineWork),
  ]),
  // The entries are sent together, so the limits on a result hold here too.
  onStream(
    '/v3/cursor',
    async (pipeline, body) => {
      const steps = await pipeline.batch(body.batch);
      await pipeline.finish();
      return (baton) => [`{"baton":${baton},"base_url":null}`, ...cursorLines(steps), ''].join('\n');
    },
    'application/x-ndjson',
  ),
];

/** As the protocol says, an HTTP error ends the stream. One that had no state loses nothing, and may go on. */
function onStream(path: string, work: Work, type = 'application/json'): Route {
  const answer = async (request: RouteRequest) => {
    const { c, call, server } = request;
    const { incoming, outgoing } = c.env;
    const body = await readJson(c, server.settings.maxBody);
    const minTxid = minTxidOf(c);
    const baton = body.baton ?? undefined;
    if (baton !== undefined && typeof baton !== 'string') throw invalid('baton must be text or null');
    const stream = await findStream(request, baton);
    try {
      // A transaction stays on its snapshot, whatever its client has seen elsewhere since.
      if (minTxid && !stream.inTransaction) await catchUp(call, minTxid);
      const pipeline = new Pipeline(stream, call, quirksOf(incoming.headers));
      const textOf = await work(pipeline, body);
      if (outgoing.destroyed) stream.close();
      // A client that has left never gets the next baton, so it keeps this one.
      const next = server.streams.park(stream, outgoing.destroyed ? undefined : baton, request.revoked);
      return reply(textOf(JSON.stringify(next)), 200, {
        'content-type': type,
        ...(pipeline.txid && { [TXID_HEADER]: pipeline.txid }),
        ...warningHeader([warningOf(stream.at) ?? [], ...pipeline.warnings].flat()),
      });
    } catch (error) {
      stream.close();
      throw error;
    }
  };
  return { path, method: 'POST', gate: 'draining', keepsToRole: true, answer };
}

async function findStream({ c, call, server }: RouteRequest, baton: string | undefined): Promise<Stream> {
  const point = c.req.param('point');
  const address = JSON.stringify([c.req.param('name'), point, ...(call.role ? [call.role.name] : [])]);
  const parked = baton === undefined ? undefined : server.streams.take(baton, address);
  if (parked) return parked;
  // While the server drains, open streams may finish but no others begin.
  throwIfAborted(server.traffic.draining);
  return new Stream(server.streams, address, await call.target(point), await call.keepOpen());
}
