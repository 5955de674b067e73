import { invalid } from '../base/errors.js';

const TOKEN = /\*+|\[(?:\\.|[^\]])+\]|\\?./gsu;

/**
 * Tests whole paths against a pattern of Go's `filepath.Match`, as Litestream's are, in which `**` also passes slashes.
 * It keeps every place that the pattern can have reached, where a regular expression could take for ever to try them.
 */
export function globTest(pattern: string): (path: string) => boolean {
  const steps = (pattern.match(TOKEN) ?? []).map((token) => ({
    repeats: token[0] === '*',
    fits: fitOf(token, pattern),
  }));
  return (path) => {
    const characters = [...path];
    let reached = [true, ...characters.map(() => false)];
    for (const { repeats, fits } of steps) {
      const next = [repeats && reached[0] === true];
      for (const [at, character] of characters.entries())
        next.push(
          repeats
            ? reached[at + 1] === true || (next[at] === true && fits(character))
            : reached[at] === true && fits(character),
        );
      reached = next;
    }
    return reached.at(-1) === true;
  };
}

function fitOf(token: string, pattern: string): (character: string) => boolean {
  if (token.startsWith('**')) return () => true;
  if (token === '*' || token === '?') return (character) => character !== '/';
  if (token.length <= 2) return (character) => character === token.replace(/^\\(?=.)/s, '');
  try {
    const set = new RegExp(token, 'su');
    return (character) => set.test(character);
  } catch {
    throw invalid(`${JSON.stringify(pattern)} is not a pattern such as "eu/*.db"`);
  }
}
