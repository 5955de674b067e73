type Fields = Record<string, unknown>;

/** `console` fits, as do most logging libraries. */
export interface Logger {
  debug(message: string, fields?: Fields): void;
  info(message: string, fields?: Fields): void;
  warn(message: string, fields?: Fields): void;
  error(message: string, fields?: Fields): void;
}

const LEVELS = ['debug', 'info', 'warn', 'error'] as const;
const LABELS = { debug: 'debug', info: 'info', warn: 'warning', error: 'error' };

export function environment(name: string): string | undefined {
  return globalThis.process?.env?.[name] || undefined;
}

/**
 * The user's logger, or one that writes to stderr, behind `LITESTREAM_LOG_LEVEL`. Without that variable
 * the user's logger gets everything and ours nothing, except for a `notice`.
 */
export function createLog(logger?: Logger): Log {
  const named = environment('LITESTREAM_LOG_LEVEL')?.toLowerCase().replace('warning', 'warn');
  const chosen = named === 'trace' ? 0 : (LEVELS as readonly string[]).indexOf(named ?? '');
  const threshold = chosen >= 0 ? chosen : logger ? 0 : LEVELS.length;
  const write = (level: keyof Logger, message: string, fields?: Fields) => {
    if (logger) logger[level](message, fields ?? {});
    else console.error(`litetap: ${LABELS[level]}: ${message}${fields ? ` ${JSON.stringify(fields)}` : ''}`);
  };
  const at = (level: keyof Logger) => (message: string, fields?: Fields) => {
    if (LEVELS.indexOf(level) >= threshold) write(level, message, fields);
  };
  return {
    debug: at('debug'),
    info: at('info'),
    warn: at('warn'),
    error: at('error'),
    notice: chosen >= 0 ? at('warn') : (message, fields) => write('warn', message, fields),
  };
}

export interface Log extends Logger {
  /** A warning that is shown by default, because the caller would otherwise wait without knowing why. */
  notice(message: string, fields?: Fields): void;
}
