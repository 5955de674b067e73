// The rows of FTS3 and FTS4 tables. Their index is not read, so they cannot be searched.
import { LitetapError } from '../../base/errors.js';
import { tokenize, unquoted } from '../../sqlite/lexer.js';
import { foldName, quoteName } from '../../sqlite/quoting.js';
import type { Arguments } from '../values.js';
import type { Plan, Query, Row, TableContext, VirtualModule, VirtualTable } from './module.js';

const NATIVE_FILE = 'a file from `litetap restore`';
const COMPARISONS: readonly string[] = ['=', '<', '<=', '>', '>='];

interface Scan {
  /** Each compares the docid with one value. */
  readonly operators: readonly string[];
  readonly isDescending: boolean;
}

export const FTS3_AND_FTS4 = ['fts3', 'fts4'].map(
  (name): VirtualModule => ({
    kind: 'module',
    name,
    shadowTables: ['content', 'docsize', 'segdir', 'segments', 'stat'],
    connect: (context) => new FullTextTable(context, name === 'fts4'),
  }),
);

/** Its columns are the user's, and then three hidden ones: its own name, `docid`, and the language's id. */
class FullTextTable implements VirtualTable<Scan> {
  readonly declaration: string;
  readonly #context: TableContext;
  readonly #options = new Map<string, string>();
  readonly #docidColumn: number;
  readonly #select: string;

  constructor(context: TableContext, hasOptions: boolean) {
    this.#context = context;
    const declared: string[] = [];
    for (const arg of context.args) {
      const [first, second, third] = tokenize(arg);
      if (!first || (second && foldName(first.text) === 'tokenize')) continue;
      if (hasOptions && second?.text === '=')
        this.#options.set(foldName(first.text), third ? unquoted(third) : '');
      else declared.push(unquoted(first));
    }
    const [content, language] = [this.#options.get('content'), this.#options.get('languageid')];
    const source = content
      ? `${quoteName(context.schema)}.${quoteName(content)}`
      : context.shadowTable('content');
    const names = declared.length > 0 ? declared : content ? this.#columnsOf(content, language) : ['content'];
    const hidden = [context.name, 'docid', language ?? '__langid'].map((name) => `${quoteName(name)} hidden`);
    this.declaration = `create table x (${[...names.map(quoteName), ...hidden].join(', ')})`;
    this.#docidColumn = names.length + 1;

    const uncompress = this.#options.get('uncompress');
    const stored = names.map((name, index) =>
      content
        ? `x.${quoteName(name)}`
        : `${uncompress ? quoteName(uncompress) : ''}(x.${quoteName(`c${index}${name}`)})`,
    );
    const languageId = language ? `x.${quoteName(content ? language : 'langid')}` : '0';
    this.#select = `select ${stored.join(', ')}, null, rowid, ${languageId} from ${source} x`;
  }

  plan({ constraints, orderBy }: Query): Plan<Scan> {
    if (constraints.some(({ operator, column }) => operator === 'match' && column < this.#docidColumn))
      throw this.#refusal(
        `is an FTS3 or FTS4 table, which MATCH cannot search here; use LIKE, or ${NATIVE_FILE}`,
      );
    const isDocid = (column: number) => column < 0 || column === this.#docidColumn;
    const bounds = constraints.filter(
      ({ column, operator, isUsable }) => isUsable && isDocid(column) && COMPARISONS.includes(operator),
    );
    const [order] = orderBy;
    const isOrdered = orderBy.length === 1 && isDocid(order?.column ?? 0);
    const isDescending = isOrdered
      ? !!order?.isDescending
      : foldName(this.#options.get('order') ?? '') === 'desc';
    const operators = bounds.map(({ operator }) => operator);
    return {
      detail: { operators, isDescending },
      uses: bounds.map((constraint) => ({ constraint, isExact: true })),
      cost: operators.includes('=') ? 1 : 5e6 / 2 ** operators.length,
      isOrdered,
    };
  }

  *scan({ operators, isDescending }: Scan, args: Arguments): Generator<Row, void, unknown> {
    if (this.#options.get('content') === '')
      throw this.#refusal(`keeps no text; search it in ${NATIVE_FILE}`);
    const where = ['1', ...operators.map((operator) => `rowid ${operator} ?`)].join(' and ');
    const sql = `${this.#select} where ${where} order by rowid ${isDescending ? 'desc' : ''}`;
    const params = operators.map((_, index) => args.value(index));
    for (const row of this.#context.rows(sql, params))
      yield { rowid: row.value(this.#docidColumn) as bigint, column: (index) => row.result(index) };
  }

  check(): string {
    const { schema, name } = this.#context;
    return `not checked: the FTS3 or FTS4 index of ${schema}.${name}; check it in ${NATIVE_FILE}`;
  }

  /** A table that declares no columns has those of its content. */
  #columnsOf(table: string, language = ''): string[] {
    const rows = this.#context.rows('select name from pragma_table_xinfo(?, ?) where hidden != 1', [
      table,
      this.#context.schema,
    ]);
    const names = Array.from(rows, (row) => row.value(0) as string);
    if (names.length === 0)
      throw this.#refusal(`takes its text from ${quoteName(table)}, which does not exist`);
    return names.filter((name) => foldName(name) !== foldName(language));
  }

  #refusal(why: string): LitetapError {
    return new LitetapError('UNSUPPORTED', `${quoteName(this.#context.name)} ${why}`);
  }
}
