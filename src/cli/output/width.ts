// string-width does the same from the same table, but takes 50 ms to load, which every command would pay.
import { eastAsianWidth } from 'get-east-asian-width';

const ASCII = /^[ -~]*$/;
const INVISIBLE = /^[\p{M}\p{Cf}]+$/u;
const EMOJI = /\p{Emoji_Presentation}|\ufe0f/u;
/** Segmenting takes long on long text, where exact alignment no longer matters. */
const LONGEST_MEASURED = 1000;

let segmenter: Intl.Segmenter | undefined;

function* graphemes(text: string): Generator<{ index: number; width: number }> {
  segmenter ??= new Intl.Segmenter();
  for (const { segment, index } of segmenter.segment(text.slice(0, LONGEST_MEASURED))) {
    const width = EMOJI.test(segment) ? 2 : eastAsianWidth(segment.codePointAt(0) ?? 0);
    yield { index, width: INVISIBLE.test(segment) ? 0 : width };
  }
}

/** The terminal columns that a line without control characters takes. */
export function widthOf(text: string): number {
  if (ASCII.test(text)) return text.length;
  let total = Math.max(0, text.length - LONGEST_MEASURED);
  for (const { width } of graphemes(text)) total += width;
  return total;
}

/** `text`, cut with an ellipsis if it takes more than `columns`. */
export function fitWidth(text: string, columns: number): string {
  if (widthOf(text) <= columns) return text;
  let total = 0;
  for (const { index, width } of graphemes(text)) {
    total += width;
    if (total >= columns) return `${text.slice(0, index)}…`;
  }
  return `${text.slice(0, LONGEST_MEASURED)}…`;
}
