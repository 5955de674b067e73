// What a full-text table that keeps no text has indexed. Such an index takes a document in, and gives it up, only
// when it is shown the text, so for each one a text is found that gives the very same tokens.
import { hasCode } from '../../base/errors.js';
import type { Connection, SqlValue } from '../../client/api.js';
import { decodeVarints } from '../../sqlite/bytes.js';
import { moduleOf, moduleOption } from '../../sqlite/definitions.js';
import { quoteName, quoteText } from '../../sqlite/quoting.js';
import type { SchemaObject } from '../../sqlite/schema/model.js';
import { type Storage, textColumns, unindexedColumns } from '../../sqlite/schema/virtual-tables.js';
import { type Hit, spellings, textsOf } from './text-from-tokens.js';

const DOCUMENTS_AT_ONCE = 500;
const ARRAYS = { rowMode: 'array', integers: 'bigint' } as const;

/** Whatever the content table holds for it, or else its own text for each column. */
export type DocumentText = 'content' | readonly string[];

interface Document {
  readonly hits: Hit[];
  /** Tokens in each column, if the index counts them. */
  sizes?: number[];
}

type Documents = Map<bigint, Document>;

/** The arguments for another FTS5 table that splits text as `table` does. Its columns are c0, c1 and so on. */
export function tokenizerArguments(table: SchemaObject, detail?: string): string {
  const columns = textColumns(table).map(
    (name, i) => `c${i}${unindexedColumns(table).includes(name) ? ' UNINDEXED' : ''}`,
  );
  const tokenizer = moduleOption(table.sql, 'tokenize');
  return [
    ...columns,
    "content = ''",
    tokenizer ? `tokenize = ${quoteText(tokenizer)}` : [],
    detail ? `detail = ${detail}` : [],
  ]
    .flat()
    .join(', ');
}

export function detailOf({ sql }: SchemaObject): 'full' | 'column' | 'none' {
  // FTS5 accepts any beginning of these words.
  const given = moduleOption(sql, 'detail')?.toLowerCase().charAt(0);
  return given === 'n' ? 'none' : given === 'c' ? 'column' : 'full';
}

/** A query for the content table's rowid, as `doc`, and its indexed columns, as c0, c1 and so on. */
export function contentQuery(table: SchemaObject, content: string): string {
  const rowid = quoteName(moduleOption(table.sql, 'content_rowid') ?? 'rowid');
  const columns = textColumns(table).map((name, i) => `c.${quoteName(name)} AS c${i}`);
  return `SELECT c.${rowid} AS doc, ${columns.join(', ')} FROM main.${quoteName(content)} c`;
}

/** One state of an index, on a connection of its own. */
export class IndexReader {
  readonly #connection: Connection;
  readonly #table: SchemaObject;
  readonly #storage: Storage;
  readonly #columns: string[];
  /** Whether litetap's SQLite has the module and the tokenizer. */
  readsTokens = false;

  private constructor(connection: Connection, table: SchemaObject, storage: Storage) {
    this.#connection = connection;
    this.#table = table;
    this.#storage = storage;
    this.#columns = textColumns(table);
  }

  static async open(connection: Connection, table: SchemaObject, storage: Storage): Promise<IndexReader> {
    const reader = new IndexReader(connection, table, storage);
    if (moduleOf(table.sql) !== 'fts5') return reader;
    reader.readsTokens = await succeeds(async () => {
      await connection.all(
        `create virtual table temp.litetap_probe using fts5 (${tokenizerArguments(table)})`,
      );
      await connection.all(
        'create virtual table temp.litetap_probed using fts5vocab (temp, litetap_probe, instance)',
      );
      await connection.all(
        `create virtual table temp.litetap_terms using fts5vocab (main, ${quoteText(table.name)}, instance)`,
      );
    });
    return reader;
  }

  /** Each term in byte order, with the places where it stands, each of which begins with its document. */
  terms(): AsyncIterator<[term: Uint8Array, places: string]> {
    const place = "doc || ' ' || coalesce(hex(col), '') || ' ' || coalesce(offset, '')";
    const sql = `select cast(term as blob), group_concat(${place}) from temp.litetap_terms group by term`;
    return this.#connection.iterate(sql, undefined, ARRAYS);
  }

  /** Those of `ids` that it counts as indexed, going by their sizes alone. */
  async counted(ids: readonly bigint[]): Promise<Map<bigint, number[]>> {
    const sizes = this.#storage.shadows.get('docsize');
    const sql =
      sizes &&
      `select * from main.${quoteName(sizes.name)} where _rowid_ in (select value from json_each(?))`;
    const rows = sql ? await this.#connection.all<[bigint, SqlValue]>(sql, [`[${ids.join()}]`], ARRAYS) : [];
    return new Map(rows.map(([id, blob]) => [id, blob instanceof Uint8Array ? decodeVarints(blob) : []]));
  }

  /** Whether it has as many documents as the content table has rows. */
  async coversContent(documents: number): Promise<boolean> {
    let rows: bigint | undefined;
    const sql = `select count(*) from (${contentQuery(this.#table, this.#storage.content ?? '')})`;
    await succeeds(async () => {
      [rows] = (await this.#connection.get<[bigint]>(sql, undefined, ARRAYS)) ?? [];
    });
    return rows === BigInt(documents);
  }

  /** For those of `ids` that are indexed. Undefined if no text can be found for one of them. */
  async texts(ids: readonly bigint[]): Promise<Map<bigint, DocumentText> | undefined> {
    const run = (sql: string, ...params: SqlValue[]) => this.#connection.all(sql, params);
    await run(
      'create temp table litetap_hits as select * from temp.litetap_terms where +doc in (select value from json_each(?))',
      `[${ids.join()}]`,
    );
    await run('create index temp.litetap_hits_doc on litetap_hits (doc)');
    const found = new Map<bigint, DocumentText>();
    for (let start = 0; start < ids.length; start += DOCUMENTS_AT_ONCE) {
      const some = ids.slice(start, start + DOCUMENTS_AT_ONCE);
      const wanted = await this.#documents(`temp.litetap_hits where doc in (${some.join()})`, this.#columns);
      for (const [id, sizes] of await this.counted(some))
        wanted.set(id, { hits: wanted.get(id)?.hits ?? [], sizes });
      const accept = (made: Documents, textOf: (id: bigint) => DocumentText) => {
        for (const [id, document] of made) {
          if (!this.#isSame(wanted.get(id), document)) continue;
          found.set(id, textOf(id));
          wanted.delete(id);
        }
      };
      if (this.#storage.content) accept(await this.#tokenizeContent([...wanted.keys()]), () => 'content');
      if (wanted.size === 0) continue;
      const texts = await this.#invent(wanted);
      accept(await this.#tokenize(texts), (id) => texts.get(id) ?? []);
      if (wanted.size > 0) return undefined;
    }
    return found;
  }

  /** A stemmer may shorten its own stems again, so each term is written as a word that is known to give it. */
  async #invent(documents: Documents): Promise<Map<bigint, string[]>> {
    const tokenizer = moduleOption(this.#table.sql, 'tokenize')?.toLowerCase() ?? '';
    const words = new Map<string, string>();
    if (tokenizer.includes('porter')) {
      const terms = new Set([...documents.values()].flatMap(({ hits }) => hits.map((hit) => hit.term)));
      const tries = [...terms].flatMap(spellings);
      const made = await this.#tokenize(new Map([[1n, this.#columns.map(() => tries.join(' '))]]));
      for (const { term, offset } of made.get(1n)?.hits ?? [])
        if (!words.has(term)) words.set(term, tries[offset] ?? '');
    }
    const options = {
      columns: this.#columns.length,
      detail: detailOf(this.#table),
      isTrigram: tokenizer.includes('trigram'),
      words,
    };
    return new Map([...documents].map(([id, { hits, sizes }]) => [id, textsOf(hits, sizes, options)]));
  }

  async #tokenizeContent(ids: readonly bigint[]): Promise<Documents> {
    let made: Documents = new Map();
    // The content table may be gone, or lack a column.
    await succeeds(async () => {
      made = await this.#probe(
        `select * from (${contentQuery(this.#table, this.#storage.content ?? '')}) where doc in (${ids.join()})`,
        [],
      );
    });
    return made;
  }

  #tokenize(texts: ReadonlyMap<bigint, readonly string[]>): Promise<Documents> {
    const rows = JSON.stringify([...texts].map(([id, columns]) => [String(id), ...columns]));
    const values = this.#columns.map((_, i) => `value ->> ${i + 1}`);
    return this.#probe(`select cast(value ->> 0 as integer), ${values.join(', ')} from json_each(?)`, [rows]);
  }

  async #probe(select: string, params: SqlValue[]): Promise<Documents> {
    const names = this.#columns.map((_, i) => `c${i}`);
    await this.#connection.all("insert into temp.litetap_probe (litetap_probe) values ('delete-all')");
    await this.#connection.all(
      `insert into temp.litetap_probe (rowid, ${names.join(', ')}) ${select}`,
      params,
    );
    const documents = await this.#documents('temp.litetap_probed', names);
    for (const [id, blob] of await this.#connection.all<[bigint, Uint8Array]>(
      'select id, sz from temp.litetap_probe_docsize',
      undefined,
      ARRAYS,
    ))
      documents.set(id, { hits: documents.get(id)?.hits ?? [], sizes: decodeVarints(blob) });
    return documents;
  }

  async #documents(from: string, names: readonly string[]): Promise<Documents> {
    const documents: Documents = new Map();
    const rows = this.#connection.iterate<[bigint, string, string | null, bigint | null]>(
      `select doc, term, col, offset from ${from}`,
      undefined,
      ARRAYS,
    );
    for await (const [id, term, column, offset] of rows) {
      const document = documents.get(id) ?? { hits: [] };
      documents.set(id, document);
      document.hits.push({
        term,
        column: column === null ? 0 : names.indexOf(column),
        offset: Number(offset),
      });
    }
    return documents;
  }

  /** As far as the index keeps the details. */
  #isSame(indexed: Document | undefined, made: Document): boolean {
    const detail = detailOf(this.#table);
    const placeOf = ({ term, column, offset }: Hit) =>
      `${detail === 'none' ? '' : column} ${detail === 'full' ? offset : ''} ${term}`;
    const [ours, theirs] = [new Set(indexed?.hits.map(placeOf)), new Set(made.hits.map(placeOf))];
    const isSameSize = !indexed?.sizes || indexed.sizes.join() === made.sizes?.join();
    return (
      !!indexed && isSameSize && ours.size === theirs.size && [...ours].every((place) => theirs.has(place))
    );
  }
}

/** The documents in which the two differ, or all of them if one is missing. */
export async function changedDocuments(
  old: IndexReader | undefined,
  next: IndexReader | undefined,
  found: Set<bigint>,
): Promise<void> {
  const [olds, news] = [old?.terms(), next?.terms()];
  const read = async (terms: typeof olds) => (await terms?.next())?.value as [Uint8Array, string] | undefined;
  let [was, is] = [await read(olds), await read(news)];
  while (was || is) {
    const order = was && is ? Buffer.compare(was[0], is[0]) : was ? -1 : 1;
    const [before, after] = [order <= 0 ? was?.[1] : undefined, order >= 0 ? is?.[1] : undefined];
    if (before !== after) {
      const places = new Set(before?.split(','));
      for (const place of after?.split(',') ?? []) if (!places.delete(place)) places.add(place);
      for (const place of places) found.add(BigInt(place.slice(0, place.indexOf(' '))));
    }
    if (order <= 0) was = await read(olds);
    if (order >= 0) is = await read(news);
  }
}

async function succeeds(work: () => Promise<void>): Promise<boolean> {
  try {
    await work();
    return true;
  } catch (error) {
    if (hasCode(error, 'SQL_ERROR')) return false;
    throw error;
  }
}
