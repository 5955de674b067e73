import { messageOf } from '../../base/errors.js';
import { environment, type Logger } from '../../base/log.js';

/** One JSON object a line. The lines of one turn of the event loop are written together, as each write costs. */
export function jsonLogger(write: (text: string) => void): Logger {
  let pending = '';
  const flush = () => {
    write(pending);
    pending = '';
  };
  const at = (level: keyof Logger) => (msg: string, fields?: Record<string, unknown>) => {
    if (pending === '') setImmediate(flush);
    pending += `${JSON.stringify({ time: new Date().toISOString(), level, msg, ...fields }, plain)}\n`;
  };
  // `createLog` applies this variable, but without it passes everything on.
  const debug = environment('LITESTREAM_LOG_LEVEL') ? at('debug') : () => undefined;
  return { debug, info: at('info'), warn: at('warn'), error: at('error') };
}

function plain(_key: string, value: unknown): unknown {
  return typeof value === 'bigint' ? String(value) : value instanceof Error ? messageOf(value) : value;
}
