import { keywordOf, type Token, tokenize, tokenizeWithComments, unquoted } from './lexer.js';

const TRIGGER = /^(explain (query plan )?)?create (temp |temporary )?trigger /;
const LEADING_WORDS = 6;
const QUERY_VERBS: readonly string[] = ['select', 'with', 'values', 'pragma'];

export interface Script {
  /** Each without its semicolon. Text that holds only comments is not a statement. */
  readonly statements: string[];
  /** Whether the text ends after a semicolon, rather than inside a statement, quote or comment. */
  readonly isComplete: boolean;
}

/** Splits SQL where SQLite would: at semicolons outside quotes, comments and a trigger's body. */
export function splitStatements(sql: string): Script {
  const statements: string[] = [];
  let start = -1;
  let words: string[] = [];
  let recent = ['', ''];
  let isUnclosed = false;

  for (const token of tokenizeWithComments(sql)) {
    const { text } = token;
    isUnclosed = token.isUnclosed;
    if (token.kind === 'comment') continue;
    const endsTrigger = recent[0] === ';' && recent[1]?.toLowerCase() === 'end';
    if (text === ';' && (endsTrigger || !TRIGGER.test(`${words.join(' ')} `))) {
      if (start >= 0) statements.push(sql.slice(start, token.start));
      [start, words, recent] = [-1, [], ['', '']];
      continue;
    }
    if (start < 0) start = token.start;
    if (words.length < LEADING_WORDS) words.push(keywordOf(token) ?? '?');
    recent = [recent[1] ?? '', text];
  }
  if (start >= 0) statements.push(sql.slice(start));
  return { statements, isComplete: start < 0 && !isUnclosed };
}

/** What can be told of one statement from its text, however it is spelled, quoted or commented. */
export interface Classification {
  /** The first keyword, in lower case; empty if there is none. */
  readonly verb: string;
  /** A `SELECT`, `WITH`, `VALUES` or `PRAGMA`. */
  readonly isQuery: boolean;
  /** It moves its handle in time. A view or trigger may not, so the text is enough to tell. */
  readonly travels: boolean;
  /** A `litestream_` pragma, or a query of `litestream_` functions that reads no table. */
  readonly isAboutReplica: boolean;
}

export function classify(sql: string): Classification {
  let verb: string | undefined;
  let previous: Token | undefined;
  let isPragma = false;
  let travels = false;
  let namesReplica = false;
  let readsTable = false;
  const mentionsReplica = /litestream_/i.test(sql);

  for (const token of tokenize(sql)) {
    if (token.text === ';' && verb === undefined) continue;
    const keyword = keywordOf(token);
    verb ??= keyword ?? '';
    if (!mentionsReplica) break;
    const name = previous ? unquoted(previous).toLowerCase() : '';
    if (isPragma) {
      // Its name is the last token before its argument, and comes after any schema's.
      const hasArgument = token.text === '=' || token.text === '(';
      travels = hasArgument && name === 'litestream_time';
      if (hasArgument || token.text === ';') break;
      namesReplica = unquoted(token).toLowerCase().startsWith('litestream_');
    } else if (token.text === '(' && previous?.kind !== 'string') {
      travels ||= name === 'litestream_set_time';
      namesReplica ||= name.startsWith('litestream_');
    } else readsTable ||= keyword === 'from' || keywordOf(previous) === 'in';
    isPragma ||= keyword === 'pragma' && (!previous || ['explain', 'plan'].includes(name));
    previous = token;
  }
  const isQuery = QUERY_VERBS.includes(verb ?? '');
  return { verb: verb ?? '', isQuery, travels, isAboutReplica: isQuery && namesReplica && !readsTable };
}
