// The SQL that a command is given: as an argument, in a file or on stdin.
import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import { invalid } from '../../base/errors.js';
import type { Parameters, QueryOptions } from '../../client/api.js';
import { readText, readTextFile } from '../../config/text.js';
import { splitStatements } from '../../sqlite/statements.js';
import { schemeOf } from '../../store/store-url.js';
import { collect, duration } from '../parsers.js';
import { parseParams } from './params.js';

export interface SqlFlags {
  readonly file?: string;
  readonly param?: readonly string[];
  readonly timeout?: number;
  /** A further statement, which shares the parameters. */
  readonly thenSql?: string;
}

export interface Script {
  /** At least one. */
  readonly statements: readonly string[];
  readonly params: Parameters | undefined;
  readonly options: QueryOptions;
}

/** Adds `[sql]`, `--file`, `--param` and `--timeout`. */
export function addSqlInput(command: Command): Command {
  return command
    .argument('[sql]', 'the SQL (default: read from stdin)')
    .option('-f, --file <file>', 'read the SQL from a file')
    .option(
      '-p, --param <value>',
      'a value for the next ?, or name=value for :name; repeat for more',
      collect,
    )
    .option('--timeout <duration>', 'stop a statement that takes longer than this to give rows', duration);
}

/** Both arguments are optional, so one alone may be either. */
function isSql(text: string): boolean {
  if (text === '-') return true;
  return /[\s(;]/.test(text) && !schemeOf(text) && !/^(\/(?!\*)|[.~])/.test(text) && !existsSync(text);
}

export async function readInput(
  first: string | undefined,
  second: string | undefined,
  flags: SqlFlags,
): Promise<{ url: string | undefined; script: Script }> {
  const [url, given] =
    second === undefined && first !== undefined && isSql(first) ? [undefined, first] : [first, second];
  if (given !== undefined && flags.file !== undefined)
    throw invalid('give the SQL as an argument or with --file, not both');
  if (given !== undefined && schemeOf(given)) throw invalid('the replica comes first, and the SQL after it');
  const { statements } = splitStatements(await textOf(given, flags.file));
  if (statements.length === 0)
    throw invalid('no SQL was given: pass it as an argument, with --file or on stdin');
  const params =
    flags.param && parseParams(flags.param, statements.length > 1 || flags.thenSql !== undefined);
  // With bigints for integers, 2.0 stays a REAL, as a parameter and in a row.
  const options: QueryOptions = { rowMode: 'array', integers: 'bigint', timeout: flags.timeout };
  return { url, script: { statements, params, options } };
}

function textOf(given: string | undefined, file: string | undefined): string | Promise<string> {
  const source = given ?? file;
  if (source === undefined && process.stdin.isTTY) return '';
  if (source === undefined || source === '-') return readText(process.stdin, 'stdin');
  return given ?? readTextFile(source);
}
