// A statement's tokens, with what stands in parentheses folded into one item. That is all the structure that
// definitions need: expressions stay text.
import { keywordOf, type Token, tokenize, unquoted } from '../lexer.js';

/** A pair of parentheses is its opening token, stretched to their end. */
export interface Item extends Token {
  readonly inside?: Item[];
}

export function itemsOf(sql: string): Item[] {
  let items: Item[] = [];
  const outer: Item[][] = [];
  for (const token of tokenize(sql)) {
    const around = token.text === ')' ? outer.pop() : undefined;
    if (around) around.push({ ...(around.pop() as Item), end: token.end, inside: items });
    else items.push(token);
    if (token.text === '(') outer.push(items);
    items = token.text === '(' ? [] : (around ?? items);
  }
  return outer[0] ?? items;
}

export function split(items: readonly Item[], separator = ','): Item[][] {
  const parts: Item[][] = [[]];
  for (const item of items) {
    if (item.text === separator) parts.push([]);
    else parts.at(-1)?.push(item);
  }
  return parts;
}

/** Without any parentheses around the whole. */
export function unwrapped(items: readonly Item[]): readonly Item[] {
  let inner = items;
  while (inner.length === 1 && inner[0]?.inside) inner = inner[0].inside;
  return inner;
}

export function textOf(sql: string, items: readonly Item[]): string {
  return sql.slice(items[0]?.start ?? 0, items.at(-1)?.end ?? 0);
}

export const nameOf = (item: Item | undefined) => (item ? unquoted(item) : '');

/** The name that starts each part of a list in parentheses. */
export function namesIn(list: Item | undefined): string[] {
  return list?.inside ? split(list.inside).map(([name]) => nameOf(name)) : [];
}

/** Whether the keywords from `at` on are `words`. */
export function hasWords(items: readonly Item[], at: number, ...words: string[]): boolean {
  return words.every((word, i) => keywordOf(items[at + i]) === word);
}
