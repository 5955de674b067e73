import type { Parameter } from '../sqlite/values.js';

/** SQL text with the values for its `?` marks. */
export class Sql {
  constructor(
    readonly text: string,
    readonly values: readonly Parameter[],
  ) {}
}

type Part = Parameter | Sql | readonly Parameter[];

/** Binds each `${value}`. Another template is spliced in, and an array becomes a list, for `in (…)`. */
export function sql(strings: TemplateStringsArray, ...parts: Part[]): Sql {
  let text = strings[0] ?? '';
  let values: Parameter[] = [];
  parts.forEach((part, index) => {
    const bound = part instanceof Sql ? part.values : Array.isArray(part) ? part : [part];
    text += (part instanceof Sql ? part.text : bound.map(() => '?').join(', ')) + strings[index + 1];
    values = values.concat(bound);
  });
  return new Sql(text, values);
}
