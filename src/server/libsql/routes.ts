import { throwIfAborted } from '../../base/errors.js';
import { catchUp, minTxidOf } from '../databases/points.js';
import { type Exchange, lifetime, readJson, reply, TXID_HEADER } from '../http/exchange.js';
import { invalid } from '../http/failures.js';
import type { Services } from '../services.js';
import { Pipeline } from './pipeline.js';
import { asMessages, cursorLines, type Message } from './protocol.js';
import { Stream } from './stream.js';

export async function answerPipeline(c: Exchange, services: Services): Promise<Response> {
  const { baton, json, headers } = await onStream(c, services, async (pipeline, body) =>
    (await pipeline.answer(asMessages(body.requests, 'requests'))).join(),
  );
  return reply(`{"baton":${JSON.stringify(baton)},"base_url":null,"results":[${json}]}`, 200, headers);
}

/** The entries are sent together, so the limits on a result hold here too. */
export async function answerCursor(c: Exchange, services: Services): Promise<Response> {
  const { baton, json, headers } = await onStream(c, services, async (pipeline, body) =>
    [...cursorLines(await pipeline.batch(body.batch)), ''].join('\n'),
  );
  const head = JSON.stringify({ baton, base_url: null });
  return reply(`${head}\n${json}`, 200, { ...headers, 'content-type': 'application/x-ndjson' });
}

/** As the protocol says, an HTTP error ends the stream. */
async function onStream(
  c: Exchange,
  services: Services,
  work: (pipeline: Pipeline, body: Message) => Promise<string>,
) {
  const { settings, streams, traffic } = services;
  const signal = lifetime(c, settings.timeout);
  const body = await readJson(c, settings.maxBody);
  const minTxid = minTxidOf(c);
  const stream = await findStream(c.req.param('name'), body.baton ?? undefined, services, signal);
  try {
    // A transaction stays on its snapshot, whatever its client has seen elsewhere since.
    if (minTxid && !stream.inTransaction) await catchUp(stream.db, minTxid, settings.txidTimeout, signal);
    const pipeline = new Pipeline(stream, settings, signal);
    const json = traffic.hold(c, await work(pipeline, body));
    if (c.env.outgoing.destroyed) stream.close();
    const headers: Record<string, string> = pipeline.txid ? { [TXID_HEADER]: pipeline.txid } : {};
    return { baton: streams.park(stream), json, headers };
  } catch (error) {
    stream.close();
    throw error;
  }
}

async function findStream(
  name: string | undefined,
  baton: unknown,
  { streams, catalog, traffic }: Services,
  signal: AbortSignal,
): Promise<Stream> {
  if (typeof baton === 'string') return streams.take(baton, name);
  if (baton !== undefined) throw invalid('baton must be text or null');
  // While the server drains, open streams may finish but no others begin.
  throwIfAborted(traffic.draining);
  const db = await catalog.get(name, signal);
  return new Stream(name, db, await db.at('latest', { signal }));
}
