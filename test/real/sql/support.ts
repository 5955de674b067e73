// A database that native SQLite writes and answers for, and a replica of it.
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { getLoadablePath } from 'sqlite-vec';
import { expect, onTestFinished } from 'vitest';
import { ReplicaBuilder } from '../../support/replica-builder.js';
import { run } from '../../support/sqlite.mjs';

const SHELL = fileURLToPath(new URL('../../../.tools/bin/sqlite3-current', import.meta.url));
const VALUE = /('(?:[^']|'')*'|[^,\n]+)([,\n])/g;
const NEXT = "'next statement'";

/** Numbers from 0 to 1 that follow from `seed`, and the usual ways to use them. */
export function seeded(seed: number) {
  let state = seed;
  const next = () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state / 2 ** 32;
  };
  const below = (limit: number) => Math.floor(next() * limit);
  return { next, below, pick: <T>(items: readonly T[]) => items[below(items.length)] };
}

export const times = <T>(length: number, make: (index: number) => T) =>
  Array.from({ length }, (_, i) => make(i));

function parse(literal: string) {
  if (literal === 'NULL') return null;
  if (literal.startsWith("'")) return literal.slice(1, -1).replaceAll("''", "'");
  if (/^x'/i.test(literal)) return Uint8Array.from(Buffer.from(literal.slice(2, -1), 'hex'));
  return /^-?\d+$/.test(literal) ? BigInt(literal) : Number(literal.replace('Inf', 'Infinity'));
}

export class Native {
  readonly replica: ReplicaBuilder;
  readonly path: string;

  constructor(pageSize = 4096) {
    const folder = mkdtempSync(join(tmpdir(), 'litetap-test-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    this.path = join(folder, 'source.db');
    this.replica = new ReplicaBuilder({ pageSize });
  }

  /** Runs `sql` natively, as the replica's next TXID. */
  async commit(sql: string): Promise<this> {
    const size = this.replica.pageSize;
    await this.#run(`pragma page_size = ${size}; pragma synchronous = off; begin; ${sql}; commit;`);
    const image = readFileSync(this.path);
    const pages = times(
      image.length / size,
      (i) => [i + 1, image.subarray(i * size, (i + 1) * size)] as const,
    );
    this.replica.commitPages({ commit: pages.length, pages: new Map(pages) });
    return this;
  }

  /** Each statement's rows. Integers are bigints. */
  async answers(statements: readonly string[]): Promise<unknown[][][]> {
    const output = await this.#run(statements.map((sql) => `select ${NEXT};\n${sql};\n`).join(''));
    const results: unknown[][][] = [];
    let row: unknown[] = [];
    for (const [, literal, end] of output.matchAll(VALUE)) {
      if (literal === NEXT) results.push([]);
      else row.push(parse(literal));
      if (end !== '\n' || row.length === 0) continue;
      results.at(-1).push(row);
      row = [];
    }
    return results;
  }

  /** The same values, of the same types, in the same order. Gives how many rows there were in all. */
  async expectSame(db, statements: readonly string[], options = {}): Promise<number> {
    const answers = await this.answers(statements);
    for (const [index, sql] of statements.entries()) {
      const rows = await db.all(sql, [], { rowMode: 'array', integers: 'bigint', ...options });
      expect(rows, sql).toEqual(answers[index]);
    }
    return answers.flat().length;
  }

  #run(input: string): Promise<string> {
    const setUp = `.load ${getLoadablePath()}\n.output /dev/null\n.dbconfig defensive off\n.output\n`;
    return run(SHELL, ['-batch', '-bail', '-quote', this.path], { input: setUp + input });
  }
}
