// Guesses at a text that gives certain tokens. The caller puts each guess to the tokenizer.

export interface Hit {
  readonly term: string;
  /** 0 where the index does not say. */
  readonly column: number;
  readonly offset: number;
}

export interface TextOptions {
  readonly columns: number;
  readonly detail: 'full' | 'column' | 'none';
  readonly isTrigram: boolean;
  /** How to write a term, where that is not as it stands. */
  readonly words: ReadonlyMap<string, string>;
}

/** Endings that Porter's stemmer takes off in one step, after which it stops. */
const ENDINGS = ['', 'e', 'ed', 'ee', 'eed', 'ement', 'al', 'ing', 's', 'ful'];

/** Words that may have `stem` as their stem. */
export function spellings(stem: string): string[] {
  return ENDINGS.map((ending) => stem + ending);
}

/** A text for each column. `sizes` says how many tokens each had, repeated ones included. */
export function textsOf(
  hits: readonly Hit[],
  sizes: readonly number[] | undefined,
  options: TextOptions,
): string[] {
  const { columns, detail, isTrigram, words } = options;
  const sorted = hits.toSorted((a, b) => a.offset - b.offset);
  let used = 0;
  return Array.from({ length: columns }, (_, column) => {
    const own = sorted.filter((hit) => detail === 'none' || hit.column === column).map((hit) => hit.term);
    const count = own.length === 0 ? 0 : (sizes?.[column] ?? own.length);
    // Without details, the terms are dealt out over the columns, and repeated until each has as many as it had.
    const terms = Array.from(
      { length: count },
      (_, i) => own[(detail === 'none' ? used++ : i) % own.length] as string,
    );
    if (isTrigram) return terms.map((term, i) => (i === 0 ? term : [...term].at(-1))).join('');
    return terms.map((term) => words.get(term) ?? term).join(' ');
  });
}
