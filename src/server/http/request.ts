// From an HTTP request to a call of an operation.
import { onAbort } from '../../base/async.js';
import { parseTxid } from '../../base/point.js';
import { formatTxid } from '../../base/txid.js';
import { Call } from '../../service/operations/call.js';
import { invalid } from '../../service/operations/failure.js';
import type { ServerParts } from '../parts.js';
import { type Exchange, GONE, MIN_TXID_HEADER, whenClosed } from './exchange.js';
import { Fields } from './fields.js';

/** A call that is cancelled if the client leaves, and ends once its reply has been sent. */
export function startCall(c: Exchange, { service }: ServerParts, timeZone?: string): Call {
  const call = new Call(service, { database: c.req.param('name'), timeZone });
  whenClosed(c, () => {
    if (!c.env.outgoing.writableEnded) call.cancel(GONE);
    call.end();
  });
  return call;
}

/** Refuses a field that is not among `known`. */
export async function readRequest(c: Exchange, server: ServerParts, known: readonly string[]) {
  const fields = await Fields.read(c, server.settings.maxBody, known);
  return { fields, call: startCall(c, server, fields.text('timeZone', 'a name such as "Europe/Oslo"')) };
}

/** For a stream of events, which would otherwise outlast the server. */
export function cancelOnDrain(c: Exchange, { traffic: { draining } }: ServerParts, call: Call): void {
  whenClosed(
    c,
    onAbort(draining, () => call.cancel(draining.reason)),
  );
}

/** The TXID that the answer must not be older than. An EventSource that reconnects says what it saw last. */
export function minTxidOf({ env: { incoming } }: Exchange, field?: unknown): string | undefined {
  const given = [field ?? incoming.headers[MIN_TXID_HEADER], incoming.headers['last-event-id']];
  const txids = given.flatMap((txid) => {
    if (txid === undefined || txid === '') return [];
    if (typeof txid !== 'string') throw invalid('minTxid must be text: the txid of an earlier reply');
    return formatTxid(parseTxid(txid));
  });
  return txids.sort().at(-1);
}
