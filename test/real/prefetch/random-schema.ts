// Seeded schemas and queries. Each table refers to the one before it, by whatever kind of key that has.

export type Random = (below: number) => number;

export function seeded(seed: number): Random {
  let state = seed * 2654435761;
  return (below) => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) % below;
  };
}

const pick = <T>(random: Random, choices: readonly T[]) => choices[random(choices.length)] as T;
const hash = (text: string, bytes: number) => `lower(hex(substr(sha3(${text}, 512), 1, ${bytes})))`;

/** The declaration of a key's two columns, and their values for the row number `n`. */
const KEYS = [
  { declare: 'a integer primary key, b', a: (n: string) => n, b: () => '0' },
  // As far apart as 64 bits allow, on both sides of zero.
  { declare: 'a integer primary key, b', a: (n: string) => `(${n} - 900) * 1234567890123457`, b: () => '0' },
  { declare: 'a text primary key, b', a: (n: string) => hash(n, 10), b: () => '0' },
  { declare: 'a text collate nocase primary key, b', a: (n: string) => hash(n, 9), b: () => '0', bare: true },
  // Long enough to overflow the cells of a small page.
  { declare: 'a text primary key, b', a: (n: string) => hash(n, 64), b: () => '0' },
  {
    declare: 'a, b',
    last: 'primary key (a, b)',
    a: (n: string) => hash(`${n} / 7`, 6),
    b: (n: string) => `${n} % 7`,
  },
  {
    declare: 'a, b',
    last: 'primary key (a desc, b)',
    a: (n: string) => `${n} * 7919 % 10007`,
    b: (n: string) => hash(n, 4),
    bare: true,
  },
] as const;

interface Table {
  readonly name: string;
  readonly rows: number;
  readonly key: (typeof KEYS)[number];
}

export class RandomSchema {
  readonly pageSize: number;
  readonly sql: string;
  readonly #random: Random;
  readonly #tables: Table[];

  constructor(seed: number) {
    const random = seeded(seed);
    this.#random = random;
    this.pageSize = [512, 4096, 1024, 65536, 8192][seed % 5] as number;
    this.#tables = Array.from({ length: 4 + random(3) }, (_, index) => ({
      name: `t${index}`,
      rows: 1500 + random(4000),
      key: KEYS[(seed + 3 * index) % KEYS.length] as Table['key'],
    }));
    const word = (salt: number) => `'w' || (n * ${salt} % ${17 + salt})`;
    this.sql = `pragma page_size = ${this.pageSize}; pragma auto_vacuum = ${seed % 3};
      ${this.#tables.map((table, index) => this.#create(table, this.#tables[index - 1] ?? table)).join('\n')}
      create virtual table search using fts5 (title, body);
      insert into search (rowid, title, body) select n, ${word(31)}, ${word(7)} || ' ' || ${word(211)} || ' ' || note from t1;
      delete from t0 where n % 11 = 0;
      update t2 set note = note || note where n % 5 = 0;
      create view recent as select * from t1 where n % 3 = 0;
      ${random(2) ? 'analyze;' : ''}`;
  }

  /** Its order is total, and its values are integers and text, so that any SQLite gives the same rows. */
  query(kind: number): string {
    const random = this.#random;
    const depth = 1 + random(this.#tables.length - 1);
    const [child, parent] = [`t${depth}`, `t${depth - 1}`];
    const from = random(900);
    const some = (table: string) =>
      `${table}.score between ${from} and ${from + pick(random, [0, 3, 20, 300])}`;
    const on = (lower: string, upper: string) => `${upper}.a = ${lower}.up_a and ${upper}.b = ${lower}.up_b`;
    const joins = Array.from({ length: depth }, (_, up) => {
      const [lower, upper] = [`t${depth - up}`, `t${depth - up - 1}`];
      return `${pick(random, ['join', 'left join', 'cross join'])} ${upper} on ${on(lower, upper)}`;
    }).join(' ');
    const list = Array.from({ length: 1 + random(200) }, () => random(5000)).join();
    const queries = [
      `select ${child}.n, t0.n as top, t0.note from ${child} ${joins} where ${some(child)} order by 1`,
      `select ${child}.n, length(t0.note) as size from ${child} ${joins}
        order by ${child}.score desc, ${child}.n desc limit ${1 + random(60)}`,
      `select n from ${parent} where ${some(parent)} and ${pick(random, ['', 'not'])} exists
        (select 1 from ${child} where ${on(child, parent)} and ${child}.note > '8') order by n`,
      `select n, (select sum(length(note)) from ${child} where ${on(child, parent)}) as below
        from ${parent} where ${some(parent)} order by n`,
      `select t0.score % 7 as class, count(*) as count, max(t0.note) as most from ${child} ${joins} group by 1 order by 1`,
      `select n, note from ${child} where n in (${list}) order by n`,
      `select t1.n, highlight(search, 0, '[', ']') as title from search join t1 on t1.n = search.rowid
        where search match '${pick(random, [`w${random(200)}`, `w${random(24)} AND w${random(48)}`, 'w1*'])}'
        order by bm25(search), t1.n limit 25`,
      `with recursive hop(n, step) as (select ${1 + random(1000)}, 0 union all
        select (select score + 1 from ${child} where ${child}.n = hop.n), step + 1 from hop where step < 40)
        select * from hop order by step`,
      `select n, rank() over (order by note, n) as place from recent where ${some('recent')}
        union select n, 0 from ${child} where ${some(child)} order by 1, 2`,
    ];
    return queries[kind % queries.length] as string;
  }

  #create({ name, rows, key }: Table, parent: Table): string {
    const up = `(1 + value * ${101 + this.#random(900)} % ${parent.rows})`;
    const longNote = `case when value % ${20 + this.#random(200)} = 0 then printf('%.*c', value * 37 % 9000, 'x') else '' end`;
    return `create table ${name} (${key.declare}, n integer, up_a ${parent.key.declare.split(/ primary|,/)[0]?.slice(1)}, up_b, score integer, note text
        ${'last' in key ? `, ${key.last}` : ''}) ${'bare' in key ? 'without rowid' : ''};
      create unique index ${name}_n on ${name} (n);
      create index ${name}_score on ${name} (score);
      create index ${name}_up on ${name} (up_a, up_b);
      insert into ${name} select ${key.a('value')}, ${key.b('value')}, value, ${parent.key.a(up)}, ${parent.key.b(up)},
        value * 613 % 1009, ${hash(`-value`, 60)} || ${longNote} from generate_series(1, ${rows});`;
  }
}
