import { hasCode } from '../../base/errors.js';
import { fieldOf, isPlainServer } from '../failures.js';
import type { Transport } from './transport.js';

/**
 * For a local server whose scheme nobody named. Requests for `http` go over `https`, unless the server turns
 * out to answer only `http`. A certificate that is not trusted is an error, never a reason to go without TLS.
 */
export function preferringTls(transport: Transport): Transport {
  let speaksTls: boolean | undefined;
  return {
    close: () => transport.close?.(),
    async get(request) {
      if (speaksTls === false) return transport.get(request);
      try {
        const reply = await transport.get({ ...request, origin: request.origin.replace('http:', 'https:') });
        speaksTls = true;
        return reply;
      } catch (error) {
        const isPlain = isPlainServer(fieldOf(error, 'cause'));
        const isShut =
          hasCode(error, 'STORE_UNAVAILABLE') &&
          /^ECONN(REFUSED|RESET)$/.test(`${fieldOf(error.cause, 'code')}`);
        if (speaksTls || !(isPlain || isShut)) throw error;
        const reply = await transport.get(request);
        // A TLS server that has only just come up answers a plain request with 400.
        if (isPlain || reply.status !== 400) speaksTls ??= false;
        return reply;
      }
    },
  };
}
