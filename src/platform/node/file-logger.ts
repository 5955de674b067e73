import { appendFileSync } from 'node:fs';
import { LitetapError, messageOf } from '../../base/errors.js';
import { environment, type Logger } from '../../base/log.js';

/** Lines of JSON in the file that `LITESTREAM_LOG_FILE` names, if it names one. */
export function fileLogger(): Logger | undefined {
  const path = environment('LITESTREAM_LOG_FILE');
  if (!path) return undefined;
  try {
    appendFileSync(path, '');
  } catch (cause) {
    throw new LitetapError('LOCAL_IO', `cannot write to LITESTREAM_LOG_FILE: ${messageOf(cause)}`, { cause });
  }
  const at =
    (level: keyof Logger): Logger['info'] =>
    (message, fields) => {
      try {
        appendFileSync(path, `${JSON.stringify({ time: new Date(), level, message, ...fields })}\n`);
      } catch {
        // A full disk is no reason to stop answering.
      }
    };
  const debug = environment('LITESTREAM_LOG_LEVEL') ? at('debug') : () => undefined;
  return { debug, info: at('info'), warn: at('warn'), error: at('error') };
}
