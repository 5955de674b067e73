import { throwIfAborted } from '../../base/errors.js';
import { warningOf } from '../../base/point.js';
import type { Call } from '../../service/operations/call.js';
import { invalid } from '../../service/operations/failure.js';
import { catchUp } from '../../service/operations/points.js';
import { type Exchange, readJson, reply, TXID_HEADER, warningHeader } from '../http/exchange.js';
import { minTxidOf, startCall } from '../http/request.js';
import type { ServerParts } from '../parts.js';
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

export async function answerPipeline(c: Exchange, server: ServerParts): Promise<Response> {
  const { baton, json, headers } = await onStream(c, server, async (pipeline, body) =>
    (await pipeline.answer(asMessages(body.requests, 'requests'))).join(),
  );
  return reply(`{"baton":${JSON.stringify(baton)},"base_url":null,"results":[${json}]}`, 200, headers);
}

/** The entries are sent together, so the limits on a result hold here too. */
export async function answerCursor(c: Exchange, server: ServerParts): Promise<Response> {
  const { baton, json, headers } = await onStream(c, server, async (pipeline, body) => {
    const steps = await pipeline.batch(body.batch);
    await pipeline.finish();
    return [...cursorLines(steps), ''].join('\n');
  });
  const head = JSON.stringify({ baton, base_url: null });
  return reply(`${head}\n${json}`, 200, { ...headers, 'content-type': 'application/x-ndjson' });
}

/** Version 1 has a stream for each request, and a statement's error is an HTTP error. */
export async function answerExecute(c: Exchange, server: ServerParts): Promise<Response> {
  const { json, headers } = await onStream(c, server, async (pipeline, body) => {
    const step = await pipeline.execute(body.stmt);
    await pipeline.finish({ close: true });
    return resultJson(resultOf(step));
  });
  return reply(`{"result":${json}}`, 200, headers);
}

export async function answerBatch(c: Exchange, server: ServerParts): Promise<Response> {
  const { json, headers } = await onStream(c, server, async (pipeline, body) => {
    const steps = await pipeline.batch(body.batch);
    await pipeline.finish({ close: true });
    return batchJson(steps);
  });
  return reply(`{"result":${json}}`, 200, headers);
}

/** As the protocol says, an HTTP error ends the stream. One that had no state loses nothing, and may go on. */
async function onStream(
  c: Exchange,
  server: ServerParts,
  work: (pipeline: Pipeline, body: Message) => Promise<string>,
) {
  const { settings, streams } = server;
  const { incoming, outgoing } = c.env;
  const call = startCall(c, server);
  const body = await readJson(c, settings.maxBody);
  const minTxid = minTxidOf(c);
  const baton = body.baton ?? undefined;
  if (baton !== undefined && typeof baton !== 'string') throw invalid('baton must be text or null');
  const stream = await findStream(c, baton, server, call);
  try {
    // A transaction stays on its snapshot, whatever its client has seen elsewhere since.
    if (minTxid && !stream.inTransaction) await catchUp(call, minTxid);
    const pipeline = new Pipeline(stream, call, quirksOf(incoming.headers));
    const json = await work(pipeline, body);
    if (outgoing.destroyed) stream.close();
    const warnings = [warningOf(stream.at) ?? [], ...pipeline.warnings].flat();
    const headers = {
      ...(pipeline.txid && { [TXID_HEADER]: pipeline.txid }),
      ...warningHeader(warnings),
    };
    // A client that has left never gets the next baton, so it keeps this one.
    return { baton: streams.park(stream, outgoing.destroyed ? undefined : baton), json, headers };
  } catch (error) {
    stream.close();
    throw error;
  }
}

async function findStream(
  c: Exchange,
  baton: string | undefined,
  { streams, traffic }: ServerParts,
  call: Call,
): Promise<Stream> {
  const [name, point] = [c.req.param('name'), c.req.param('point')];
  const address = JSON.stringify([name, point]);
  const parked = baton === undefined ? undefined : streams.take(baton, address);
  if (parked) return parked;
  // While the server drains, open streams may finish but no others begin.
  throwIfAborted(traffic.draining);
  const at = await call.target(point);
  return new Stream(streams, address, at, await call.keepOpen());
}
