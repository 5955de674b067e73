import { type Command, Option } from 'commander';
import { type Cell, cellOf, type Formatter } from '../../output/cells.js';
import { csvFormatter } from '../../output/csv.js';
import { jsonFormatter, ndjsonFormatter } from '../../output/json.js';
import { write, writesToTerminal } from './stdout.js';
import { tableFormatter } from './table.js';

export const FORMATS = ['table', 'json', 'ndjson', 'csv'] as const;
export type Format = (typeof FORMATS)[number];

export interface FormatFlags {
  /** Set for a query's rows, which are read with `integers: 'bigint'`. */
  readonly numbersAreReal?: boolean;
  readonly format: Format;
  /** False after `--no-csv-guard`. */
  readonly csvGuard?: boolean;
}

const CHUNK_LENGTH = 64 * 1024;

/** Adds `--format` and `--no-csv-guard`. */
export function addFormatOptions(command: Command): Command {
  return command
    .addOption(new Option('--format <format>', 'how to print rows').choices(FORMATS).default('table'))
    .option('--no-csv-guard', "do not put ' before CSV text that a spreadsheet would run as a formula");
}

export function createFormatter(columns: readonly string[], flags: FormatFlags): Formatter {
  const formatter = formatterFor(columns, flags);
  return flags.numbersAreReal
    ? { ...formatter, row: (cells) => formatter.row(cells.map(cellOf)) }
    : formatter;
}

function formatterFor(columns: readonly string[], flags: FormatFlags): Formatter {
  switch (flags.format) {
    case 'table':
      return tableFormatter(columns);
    case 'json':
      return jsonFormatter(columns);
    case 'ndjson':
      return ndjsonFormatter(columns);
    case 'csv':
      return csvFormatter(columns, { guard: flags.csvGuard !== false, isTerminal: writesToTerminal() });
  }
}

type Rows = Iterable<readonly Cell[]> | AsyncIterable<readonly Cell[]>;

/** Streams one result to stdout, from any number of sources of rows. */
export class RowPrinter {
  /** Rows so far. */
  count = 0;
  readonly formatter: Formatter;
  readonly #format: Format;
  #text = '';

  constructor(columns: readonly string[], flags: FormatFlags) {
    this.formatter = createFormatter(columns, flags);
    this.#format = flags.format;
  }

  /** `leading` goes before each row's own cells. */
  async add(rows: Rows, ...leading: Cell[]): Promise<void> {
    for await (const row of rows) {
      this.#text += this.formatter.row(leading.length > 0 ? [...leading, ...row] : row);
      this.count++;
      if (this.#text.length >= CHUNK_LENGTH) await this.flush();
    }
  }

  flush(): Promise<void> {
    const text = this.#text;
    this.#text = '';
    return write(text);
  }

  end(): Promise<void> {
    this.#text += this.formatter.end();
    return this.flush();
  }

  /** After a failure. A JSON array stays open, so that no parser takes it for the whole result. */
  async breakOff(): Promise<void> {
    if (this.count === 0) return;
    this.#text += this.#format === 'json' ? '\n' : this.formatter.end();
    await this.flush();
  }
}

/** Gives the number of rows. If `rows` fails, those before the failure are printed. */
export async function printRows(columns: readonly string[], rows: Rows, flags: FormatFlags): Promise<number> {
  const printer = new RowPrinter(columns, flags);
  try {
    await printer.add(rows);
  } catch (error) {
    await printer.breakOff();
    throw error;
  }
  await printer.end();
  return printer.count;
}
