import { invalid } from '../../base/errors.js';
import type { Connection, Database } from '../../client/api.js';
import { escapeLine, escapeLines } from '../../output/escape.js';
import { FORMATS } from '../output/formats.js';
import { write } from '../output/stdout.js';
import { formatBytes } from '../output/units.js';
import type { PrintFlags } from '../sql/run.js';
import { dump } from './dump.js';
import type { Redirection } from './redirection.js';

/** What the shell's own commands see and change. */
export interface ShellState {
  readonly db: Database;
  connection: Connection;
  flags: PrintFlags;
  hasQuit: boolean;
  readonly redirection: Redirection;
  /** Runs the commands in a file, up to the first that fails. */
  runFile(path: string, signal: AbortSignal): Promise<void>;
}

export interface DotCommand {
  readonly argument?: string;
  readonly help: string;
  /** What Tab offers for the argument. */
  readonly completes?: 'table' | 'file' | readonly string[];
  /** `argument` is `typed` without its quotes. */
  run(state: ShellState, argument: string, signal: AbortSignal, typed: string): void | Promise<void>;
}

const printLines = (lines: readonly string[]) => write(lines.map((line) => `${escapeLine(line)}\n`).join(''));

/** Temp tables included. `pattern` is as for LIKE. */
function schemaRows({ connection }: ShellState, pattern: string, signal: AbortSignal) {
  return connection.all<{ type: string; name: string; sql: string }>(
    `select type, name, sql from (select * from sqlite_schema union all select * from sqlite_temp_schema)
     where sql is not null and litestream_visible(tbl_name)
       and (name like ?1 or tbl_name like ?1) and name not like 'sqlite\\_%' escape '\\'`,
    [pattern || '%'],
    { signal },
  );
}

/** Split at spaces outside quotes. */
function words(text: string): string[] {
  return Array.from(text.matchAll(/'([^']*)'|"([^"]*)"|(\S+)/g), ([, a, b, c]) => a ?? b ?? c ?? '');
}

function fileName(command: string, text: string): string {
  if (text === '') throw invalid(`.${command} needs the name of a file`);
  if (/^[|-]/.test(text)) throw invalid(`.${command} takes a file, and no pipe or option`);
  return text;
}

const quit: DotCommand = {
  help: 'leave, as does Ctrl-D',
  run(state) {
    state.hasQuit = true;
  },
};

export const COMMANDS: ReadonlyMap<string, DotCommand> = new Map(
  Object.entries({
    tables: {
      argument: '[PATTERN]',
      help: 'list tables and views',
      completes: 'table',
      async run(state, pattern, signal) {
        const rows = await schemaRows(state, pattern, signal);
        await printLines(
          rows.flatMap(({ type, name }) => (type === 'table' || type === 'view' ? name : [])).sort(),
        );
      },
    },
    schema: {
      argument: '[PATTERN]',
      help: 'show CREATE statements',
      completes: 'table',
      async run(state, pattern, signal) {
        const rows = await schemaRows(state, pattern, signal);
        if (pattern && rows.length === 0) throw invalid(`no table, view or index matches ${pattern}`);
        await write(rows.map(({ sql }) => `${escapeLines(sql)};\n`).join(''));
      },
    },
    dump: {
      argument: '[PATTERN]…',
      help: 'write the database, or some tables, as SQL',
      completes: 'table',
      run: ({ connection }, _, signal, typed) => dump(connection, words(typed), signal),
    },
    read: {
      argument: 'FILE',
      help: 'run the SQL and commands in a file',
      completes: 'file',
      run: (state, path, signal) => state.runFile(fileName('read', path), signal),
    },
    output: {
      argument: '[FILE]',
      help: 'send results to a file; alone, back to the screen',
      completes: 'file',
      run: ({ redirection }, path) =>
        path === '' || path === 'stdout' ? redirection.close() : redirection.open(fileName('output', path)),
    },
    once: {
      argument: 'FILE',
      help: "send the next command's results to a file",
      completes: 'file',
      run: ({ redirection }, path) => redirection.open(fileName('once', path), { once: true }),
    },
    at: {
      argument: '[TIME]',
      help: 'go to a time, to txid:<hex> or back to latest; alone, show where you are',
      completes: ['earliest', 'latest'],
      async run({ db, connection }, point, signal) {
        if (point) await connection.get('select litestream_set_time(?)', [point], { signal });
        if (point && !process.stdin.isTTY) return;
        const { txid, dataTime, travelling } = db.status();
        await printLines([
          `${travelling ? 'In the past' : 'Following the replica'}: TXID ${txid}, of ${dataTime}`,
        ]);
      },
    },
    mode: {
      argument: '[FORMAT]',
      help: `print rows as ${FORMATS.join(', ')}`,
      completes: FORMATS,
      async run(state, name) {
        if (!name) return printLines([state.flags.format]);
        const format = FORMATS.find((known) => known === name.toLowerCase());
        if (!format) throw invalid(`there is no mode "${name}"; there are ${FORMATS.join(', ')}`);
        state.flags = { ...state.flags, format };
      },
    },
    stats: {
      argument: 'on|off',
      help: 'print what each statement cost',
      completes: ['on', 'off'],
      run(state, word) {
        if (word !== 'on' && word !== 'off') throw invalid('use .stats on or .stats off');
        state.flags = { ...state.flags, stats: word === 'on' };
      },
    },
    status: {
      help: 'show the replica, its lag and what has been fetched',
      async run({ db }) {
        await db.health();
        const stats = db.stats();
        await printLines([
          `replica  ${db.url}`,
          `state    ${stats.travelling ? 'in the past' : stats.state}${stats.lastError ? `: ${stats.lastError.message}` : ''}`,
          `txid     ${stats.txid}, of ${stats.dataTime}`,
          `lag      ${stats.lag.toFixed(1)} s`,
          `size     ${formatBytes(stats.pageCount * stats.pageSize)}`,
          `fetched  ${formatBytes(stats.bytes)} in ${stats.requests} requests`,
        ]);
      },
    },
    help: {
      help: 'show this list',
      run: () =>
        printLines([
          ...[...COMMANDS].map(([name, { argument = '', help }]) => `.${name} ${argument}`.padEnd(19) + help),
          'End SQL with a semicolon. Tab completes a name. Ctrl-C cancels a statement.',
        ]),
    },
    quit,
  } satisfies Record<string, DotCommand>),
);

export async function runDotCommand(state: ShellState, line: string, signal: AbortSignal): Promise<void> {
  const [, name = '', rest = ''] = /^\.(\S*)\s*(.*)$/s.exec(line.trim().replace(/\s*;$/, '')) ?? [];
  const command = name === 'exit' ? quit : COMMANDS.get(name);
  if (!command) throw invalid(`there is no command .${name}; try .help`);
  await command.run(state, rest.replace(/^(['"])(.*)\1$/, '$2'), signal, rest);
}
