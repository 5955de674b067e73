// What Tab offers.
import { readdir } from 'node:fs/promises';
import type { CompleterResult } from 'node:readline';
import type { Queryable } from '../../client/api.js';
import { escapeLine } from '../../output/escape.js';
import { type Token, tokenizeWithComments, unquoted } from '../../sqlite/lexer.js';
import { foldName, quoteName } from '../../sqlite/quoting.js';
import { expandHome } from '../../store/local-files.js';
import { COMMANDS } from './dot-commands.js';

/** No key is read meanwhile, so a store that is down must not hold the prompt for long. */
const TIMEOUT_MS = 5000;
const BEFORE_TABLE = /^(from|join)$/i;

interface Table {
  readonly schema: string;
  readonly name: string;
}

/** The candidates for the end of `line`, and the text that they replace. It never fails. */
export async function complete(connection: Queryable, line: string): Promise<CompleterResult> {
  const schema = new Schema(connection, AbortSignal.timeout(TIMEOUT_MS));
  try {
    const [found, typed] = await (/^\s*\./.test(line) ? forCommand : forSql)(schema, line.trimStart());
    // A name with a control character would act on the terminal.
    return [[...new Set(found)].filter((text) => escapeLine(text) === text).sort(), typed];
  } catch {
    return [[], line];
  }
}

const startingWith = (typed: string, names: readonly string[]) =>
  names.filter((name) => foldName(name).startsWith(foldName(typed)));

async function forCommand(schema: Schema, line: string): Promise<CompleterResult> {
  const [, name = '', typed] = /^\.(\S*)(?:\s+(.*))?$/s.exec(line) ?? [];
  if (typed === undefined)
    return [startingWith(name, [...COMMANDS.keys()]).map((found) => `.${found}`), line];
  const completes = COMMANDS.get(name)?.completes ?? [];
  if (completes === 'file') return [await filesAt(typed), typed];
  const word = typed.slice(typed.lastIndexOf(' ') + 1);
  const names = completes === 'table' ? (await schema.tables()).map((table) => table.name) : completes;
  return [startingWith(word, names), word];
}

async function filesAt(typed: string): Promise<string[]> {
  const folder = typed.slice(0, typed.lastIndexOf('/') + 1);
  const entries = await readdir(expandHome(folder || '.'), { withFileTypes: true });
  return entries
    .map((entry) => `${folder}${entry.name}${entry.isDirectory() ? '/' : ''}`)
    .filter((path) => path.startsWith(typed));
}

async function forSql(schema: Schema, line: string): Promise<CompleterResult> {
  const tokens = [...tokenizeWithComments(line)];
  const last = tokens.at(-1);
  const isAtEnd = last?.end === line.length;
  const word = isAtEnd && (last.kind === 'word' || last.kind === 'name') ? tokens.pop() : undefined;
  const previous = tokens.at(-1);
  const qualifier = previous?.text === '.' ? tokens.at(-2) : undefined;
  const wantsTable = BEFORE_TABLE.test(previous?.text ?? '');
  if (!word && !qualifier && !wantsTable) return [[], line];

  const tables = await schema.tables();
  const named = (token: Token) => tables.filter(({ name }) => foldName(name) === foldName(unquoted(token)));
  const mentioned = tokens.flatMap(named);
  const likely = mentioned.length > 0 ? mentioned : tables;
  let names: string[];
  if (qualifier) {
    const inSchema = tables.filter((table) => foldName(table.schema) === foldName(unquoted(qualifier)));
    // Any other qualifier is an alias, whose table may not have been typed yet.
    const owners = named(qualifier).length > 0 ? named(qualifier) : likely;
    names = inSchema.length > 0 ? inSchema.map(({ name }) => name) : await schema.columns(owners);
  } else {
    names = tables.flatMap(({ schema, name }) =>
      schema === 'main' || schema === 'temp' ? [name] : [name, schema],
    );
    if (!wantsTable) names.push(...(await schema.columns(likely)));
  }
  const spell = (name: string) =>
    word?.kind !== 'name' && /^[\p{L}_][\p{L}\d_]*$/u.test(name) ? name : quoteName(name);
  return [startingWith(word ? unquoted(word) : '', names).map(spell), word?.text ?? ''];
}

/** Read afresh each time, since the schema moves with the replica and with `.at`. */
class Schema {
  constructor(
    readonly connection: Queryable,
    readonly signal: AbortSignal,
  ) {}

  tables(): Promise<Table[]> {
    const sql = `select schema, name from pragma_table_list
      where type <> 'shadow' and litestream_visible(name)
        and name not glob 'sqlite_*' and name not glob '_litestream_*'`;
    return this.connection.all<Table>(sql, [], { signal: this.signal });
  }

  async columns(tables: readonly Table[]): Promise<string[]> {
    const sql = 'select name from pragma_table_xinfo(?, ?) where hidden <> 1';
    const names: string[] = [];
    for (const { schema, name } of tables) {
      // A broken view, or a table whose module is missing, has none to offer.
      const rows = await this.connection
        .all<{ name: string }>(sql, [name, schema], { signal: this.signal })
        .catch(() => []);
      names.push(...rows.map((row) => row.name));
    }
    return names;
  }
}
