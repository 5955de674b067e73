// Reads YAML as Litestream's parser does, and knows the line of every value.
import {
  type Document,
  type ErrorCode,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  type Node,
  parseAllDocuments,
  type YAMLMap,
} from 'yaml';
import { invalid, type LitetapError } from '../base/errors.js';
import type { Expansion } from './variables.js';

/** The parser's own messages quote the file, which holds secrets. */
const CAUSES: Partial<Record<ErrorCode, string>> = {
  TAB_AS_INDENT: 'a tab is used to indent; use spaces',
  BAD_INDENT: 'the indentation does not line up, or a bracket is left open',
  BLOCK_AS_IMPLICIT_KEY: 'the indentation does not line up, or a value with ": " in it needs quotes',
  MULTILINE_IMPLICIT_KEY: 'a key needs a colon and a space after it',
  MISSING_CHAR: 'a quote, bracket, dash, colon or space is missing, or the indentation does not line up',
  BAD_DQ_ESCAPE: 'a backslash in double quotes must be doubled; or use single quotes',
  BAD_SCALAR_START: 'a value that starts with @, % or ` needs quotes',
  UNEXPECTED_TOKEN: 'the indentation does not line up, or a value needs quotes',
};
const NULL = /^(~|null|Null|NULL|)$/;
/** Pasted from a web page, it becomes part of the key, and the setting would be dropped without a word. */
const FALSE_SPACE = /^[ \t-]*(?:[\w-]+: *)?[\u00a0\u2000-\u200b\u202f\u3000]/m;

interface File {
  readonly name: string;
  readonly document: Document;
  /** Litestream passes over any after the first. */
  readonly second: Document.Parsed | undefined;
  readonly lines: LineCounter;
  readonly unset: Expansion['unset'];
}

function problemAt(file: Pick<File, 'name' | 'lines'>, offset: number, problem: string): LitetapError {
  return invalid(`${file.name}, line ${file.lines.linePos(offset).line}: ${problem}`);
}

/** One mapping in the file. */
export class Section {
  readonly #file: File;
  readonly #map: YAMLMap;

  private constructor(file: File, node: Node, what: string) {
    if (!isMap(node)) throw problemAt(file, node.range?.[0] ?? 0, `${what} must be "key: value" lines`);
    this.#file = file;
    this.#map = node;
  }

  static parse({ text, unset }: Expansion, name: string): Section {
    const lines = new LineCounter();
    // Every value is text, so that a password of 007 or a bucket of 1e3 stays as it was written.
    const options = {
      schema: 'failsafe',
      uniqueKeys: false,
      prettyErrors: false,
      lineCounter: lines,
    } as const;
    const [document, second] = parseAllDocuments(text, options);
    const falseSpace = FALSE_SPACE.exec(text);
    if (falseSpace) {
      const problem =
        'this has a no-break or other special space, which YAML takes for text; use a plain one';
      throw problemAt({ name, lines }, falseSpace.index, problem);
    }
    const [error] = document?.errors ?? [];
    if (error) throw problemAt({ name, lines }, error.pos[0], CAUSES[error.code] ?? 'this is not valid YAML');
    if (!document?.contents) throw invalid(`${name} is empty`);
    return new Section({ name, document, second, lines, unset }, document.contents, 'the file');
  }

  /** For litetap's own files, in which a key that is repeated, or is not `known` to `what`, is a mistake. */
  keys(what: string, known?: readonly string[]): string[] {
    const { second } = this.#file;
    if (second) throw problemAt(this.#file, second.range[0], 'the file may hold only one YAML document');
    const names = this.#map.items.map(({ key }) => String(isScalar(key) ? key.value : ''));
    for (const [at, { key, value }] of this.#map.items.entries()) {
      const name = names[at] as string;
      const refuse = (problem: string) =>
        problemAt(this.#file, (isNode(key) && key.range?.[0]) || 0, problem);
      // Without a space after the colon, the value is part of the key, and it may be a secret.
      const shown = JSON.stringify(name.replace(/:.*/s, ':…').slice(0, 60));
      if (names.indexOf(name) < at) throw refuse(`${what} has ${shown} twice`);
      // In `{ sql: select a, b from t }` the comma ends the SQL, and the rest is taken for a key.
      const hint = this.#map.flow && value === null ? '; put quotes around text that holds a comma' : '';
      if (known && !known.includes(name))
        throw refuse(`there is no key ${shown}: ${what} has the keys ${known.join(', ')}${hint}`);
    }
    return names;
  }

  has(key: string): boolean {
    return this.#value(key) !== undefined;
  }

  /** Empty text counts as absent, as it does for Litestream. */
  text(key: string): string | undefined {
    const node = this.#value(key);
    return node && this.#textOf(node, key);
  }

  flag(key: string): boolean | undefined {
    const text = this.text(key);
    if (text === undefined) return undefined;
    if (/^(true|yes|on|y)$/i.test(text)) return true;
    if (/^(false|no|off|n)$/i.test(text)) return false;
    throw this.problem(`${key} must be true or false`, key);
  }

  texts(key: string): string[] {
    return this.#items(key).flatMap((node) => this.#textOf(node, `each of ${key}`) ?? []);
  }

  section(key: string): Section | undefined {
    const node = this.#value(key);
    return node && new Section(this.#file, node, key);
  }

  sections(key: string): Section[] {
    return this.#items(key).map((node) => new Section(this.#file, node, `each of ${key}`));
  }

  /** The unset variables that were meant to be part of this key's value. */
  unsetIn(key: string): string[] {
    const { lines, unset } = this.#file;
    const range = this.#find(key)?.range;
    if (!range) return [];
    const lineOf = (offset: number) => lines.linePos(offset).line;
    const isBlank = range[0] === range[1];
    return unset
      .filter(({ offset }) =>
        isBlank ? lineOf(offset) === lineOf(range[0]) : offset >= range[0] && offset <= range[1],
      )
      .map(({ name }) => name);
  }

  /** An error at this key's line, or else where the section starts. */
  problem(text: string, key?: string): LitetapError {
    const node = (key === undefined ? undefined : this.#find(key)) ?? this.#map;
    return problemAt(this.#file, node.range?.[0] ?? 0, text);
  }

  #value(key: string): Node | undefined {
    return present(this.#find(key));
  }

  /** The last of a repeated key wins, and after those come the mappings merged in by `<<`. */
  #find(key: string, map = this.#map, seen = new Set<YAMLMap>()): Node | undefined {
    if (seen.has(map)) return undefined;
    seen.add(map);
    const named = (name: string) => map.items.filter((pair) => isScalar(pair.key) && pair.key.value === name);
    const own = named(key).at(-1);
    if (own) return this.#resolve(own.value);
    for (const pair of named('<<')) {
      const merged = this.#resolve(pair.value);
      for (const item of isSeq(merged) ? merged.items : [merged]) {
        const source = this.#resolve(item);
        const found = isMap(source) ? this.#find(key, source, seen) : undefined;
        if (found) return found;
      }
    }
    return undefined;
  }

  #resolve(value: unknown): Node | undefined {
    if (!isAlias(value)) return isNode(value) ? value : undefined;
    const node = value.resolve(this.#file.document);
    if (node) return node;
    throw problemAt(
      this.#file,
      value.range?.[0] ?? 0,
      'this * names no anchor; if it is text, put it in quotes',
    );
  }

  #items(key: string): Node[] {
    const node = this.#value(key);
    if (node && !isSeq(node)) throw this.problem(`${key} must be a list, with "- " before each item`, key);
    return node?.items.flatMap((item) => present(this.#resolve(item)) ?? []) ?? [];
  }

  #textOf(node: Node, what: string): string | undefined {
    if (isScalar(node)) return String(node.value) || undefined;
    throw problemAt(this.#file, node.range?.[0] ?? 0, `${what} must be a single value`);
  }
}

function present(node: Node | undefined): Node | undefined {
  return isScalar(node) && node.type === 'PLAIN' && NULL.test(String(node.value)) ? undefined : node;
}
