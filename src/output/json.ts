import { type Cell, type Formatter, literal, toBase64 } from './cells.js';
import { escapeJson } from './escape.js';

/** Integers keep all their digits, and a blob is `{"$blob": "<base64>"}`, as from the server. */
export function jsonValue(cell: Cell): string {
  if (typeof cell === 'string') return escapeJson(JSON.stringify(cell));
  if (cell instanceof Uint8Array) return `{"$blob":"${toBase64(cell)}"}`;
  return cell === null ? 'null' : literal(cell);
}

/** A second `id` becomes `id:1`, as SQLite names it in a subquery, so that no column is lost. `fold` says which names are the same. */
export function distinctNames(columns: readonly string[], fold = (name: string) => name): string[] {
  const folded = columns.map(fold);
  const taken = new Set(folded);
  return columns.map((name, index) => {
    if (folded.indexOf(fold(name)) === index) return name;
    let suffix = 1;
    while (taken.has(fold(`${name}:${suffix}`))) suffix++;
    taken.add(fold(`${name}:${suffix}`));
    return `${name}:${suffix}`;
  });
}

export function jsonObjects(columns: readonly string[]): (cells: readonly Cell[]) => string {
  const keys = distinctNames(columns).map(jsonValue);
  return (cells) => `{${keys.map((key, index) => `${key}:${jsonValue(cells[index] ?? null)}`).join(',')}}`;
}

export function ndjsonFormatter(columns: readonly string[]): Formatter {
  let object = jsonObjects(columns);
  return {
    row: (cells) => `${object(cells)}\n`,
    end: () => '',
    setColumns(others) {
      object = jsonObjects(others);
    },
  };
}

export function jsonFormatter(columns: readonly string[]): Formatter {
  const lines = ndjsonFormatter(columns);
  let rows = 0;
  return {
    ...lines,
    row: (cells) => `${rows++ === 0 ? '[' : ','}\n  ${lines.row(cells).slice(0, -1)}`,
    end: () => (rows === 0 ? '[]\n' : '\n]\n'),
  };
}
