// Random schemas, migrated as Django, Rails and Prisma do it, and written to. Tables, columns and rows keep an identity
// through every rename and rebuild, so that a test can say where a later value belongs.
import { Random } from './random.js';

export interface Column {
  readonly id: number;
  readonly name: string;
  readonly type: string;
  readonly rest: string;
}

export interface Table {
  readonly id: number;
  readonly name: string;
  /** How it declares its first column, `k`, in which no two rows have the same value. */
  readonly key: (typeof KEYS)[number];
  readonly columns: readonly Column[];
  readonly indexes: readonly { readonly name: string; readonly column: number; readonly kind: string }[];
  readonly hasTrigger: boolean;
  readonly rows: readonly number[];
}

const KEYS = [
  { column: 'integer not null primary key autoincrement', tail: '', isText: false },
  { column: 'integer primary key', tail: '', isText: false },
  { column: 'text not null primary key', tail: '', isText: true },
  { column: 'varchar(32) primary key', tail: ' without rowid', isText: true },
  { column: 'integer', tail: '', isText: false },
] as const;

export const keyOf = (table: Table, row: number) =>
  table.key.isText ? `k${(row * 7919) % 1009}-${row}` : `${row}`;

export class Application extends Random {
  tables: Table[] = [];
  /** The ids of the tables that statements have touched since this was last cleared. */
  readonly touched = new Set<number>();
  /** Goes before each value that is written, which also has a number that no other has. */
  era = 'old';
  #count = 0;

  createTable(): string {
    const id = ++this.#count;
    const columns = Array.from({ length: 2 + this.below(3) }, () => this.#column(true));
    const table = {
      id,
      name: `t${id}`,
      key: this.pick(KEYS),
      columns,
      indexes: [],
      hasTrigger: this.below(4) === 0,
      rows: [],
    };
    this.#set(table);
    const rows = this.some(0, this.pick([2, 8, 60]), () => this.#insert(this.#latest(table)));
    return `${definition(table, table.name)} ${dependents(table)} ${rows}`;
  }

  write(): string {
    const table = this.pick(this.tables);
    const row = table.rows.length > 0 ? this.pick(table.rows) : 0;
    const where = `where k = '${keyOf(table, row)}'`;
    const column = this.pick(table.columns);
    const kind = row === 0 ? 0 : this.below(7);
    if (kind < 2) return this.#insert(table);
    if (kind < 4) {
      this.#set({ ...table, rows: table.rows.filter((each) => each !== row) });
      return `delete from ${table.name} ${where};`;
    }
    this.#set(table);
    if (kind < 6) return `update ${table.name} set ${column.name} = ${this.#value()} ${where};`;
    return `update ${table.name} set ${column.name} = ${this.#value()} || '-' || k;`;
  }

  migrate(): string {
    const table = this.pick(this.tables);
    const column = this.pick(table.columns);
    const others = table.columns.filter((each) => each !== column);
    const replaced = (next: Column) => table.columns.map((each) => (each === column ? next : each));
    const name = `n${++this.#count}`;
    const alter = (next: Table, sql: string) =>
      this.below(2) ? this.#rebuild(table, next) : this.#set(next, sql);
    const steps = [
      () => {
        const added = this.#column(false);
        const sql = alter(
          { ...table, columns: [...table.columns, added] },
          `alter table ${table.name} add column ${declared(added)};`,
        );
        return this.below(3)
          ? sql
          : `${sql} update ${table.name} set ${added.name} = ${this.#value()} || '-' || k;`;
      },
      () => {
        const next = {
          ...table,
          columns: others,
          indexes: table.indexes.filter((index) => index.column !== column.id),
        };
        if (others.length === 0) return '';
        const isPlain = next.indexes.length === table.indexes.length && !column.rest.includes('unique');
        return isPlain
          ? alter(next, `alter table ${table.name} drop column ${column.name};`)
          : this.#rebuild(table, next);
      },
      () =>
        alter(
          { ...table, columns: replaced({ ...column, name }) },
          `alter table ${table.name} rename column ${column.name} to ${name};`,
        ),
      () =>
        this.#rebuild(table, {
          ...table,
          columns: replaced({ ...column, type: this.pick(['text', 'varchar(9)', 'integer', '']) }),
        }),
      () => this.#rebuild(table, { ...table, columns: [...others, column] }),
      () => this.#set({ ...table, name }, `alter table ${table.name} rename to ${name};`),
      () => {
        const index = {
          name,
          column: column.id,
          kind: column.rest.includes('default') ? '' : this.pick(['', 'unique']),
        };
        return this.#set(
          { ...table, indexes: [...table.indexes, index] },
          `create ${index.kind} index ${name} on ${table.name} (${column.name});`,
        );
      },
      () =>
        table.indexes[0]
          ? this.#set({ ...table, indexes: table.indexes.slice(1) }, `drop index ${table.indexes[0].name};`)
          : 'vacuum;',
      () => this.createTable(),
      () => {
        if (this.tables.length === 1) return '';
        this.touched.add(table.id);
        this.tables = this.tables.filter((each) => each !== table);
        return `drop table ${table.name};`;
      },
    ];
    return this.pick([...steps.slice(0, 3), ...steps])();
  }

  #rebuild(old: Table, next: Table): string {
    const kept = next.columns.flatMap((column) =>
      old.columns.filter(({ id }) => id === column.id).map((was) => [column.name, was.name]),
    );
    const [into, from] = [0, 1].map((side) => ['k', ...kept.map((names) => names[side])].join(', '));
    const copy = (target: string, source: string) =>
      `insert into ${target} (${into}) select ${from} from ${source};`;
    const { name } = old;
    // Django and Prisma rename a new table into place. Rails goes out to a temporary one and back.
    const through = (made: string) =>
      `${definition(next, made)} ${copy(made, name)} drop table ${name}; alter table ${made} rename to ${name};`;
    const rails = `create temp table a${name} as select * from ${name} order by k; drop table ${name};
      ${definition(next, name)} ${copy(name, `a${name}`)} drop table a${name};`;
    return this.#set(
      next,
      `${this.pick([through(`new__${name}`), through(`new_${name}`), rails])} ${dependents(next)}`,
    );
  }

  #insert(table: Table): string {
    const row = ++this.#count;
    const given = table.columns.filter(() => this.below(4) > 0);
    const values = [`'${keyOf(table, row)}'`, ...given.map(() => this.#value())];
    const sql = `insert into ${table.name} (${['k', ...given.map(({ name }) => name)]}) values (${values});`;
    return this.#set({ ...table, rows: [...table.rows, row] }, sql);
  }

  #column(mayBeUnique: boolean): Column {
    const id = ++this.#count;
    const rests = [
      '',
      '',
      "not null default 'none'",
      'default 0',
      ...(mayBeUnique ? ['unique', 'unique on conflict replace'] : []),
    ];
    return { id, name: `c${id}`, type: this.pick(['text', 'integer', 'real', '']), rest: this.pick(rests) };
  }

  #value(): string {
    return `'${this.era}${++this.#count}'`;
  }

  #latest(table: Table): Table {
    return this.tables.find(({ id }) => id === table.id) ?? table;
  }

  #set(table: Table, sql = ''): string {
    this.tables = [...this.tables.filter(({ id }) => id !== table.id), table];
    this.touched.add(table.id);
    return sql;
  }
}

const declared = ({ name, type, rest }: Column) => `${name} ${type} ${rest}`;

function definition({ key, columns }: Table, name: string): string {
  return `create table "${name}" (k ${key.column}, ${columns.map(declared).join(', ')})${key.tail};`;
}

function dependents({ id, name, columns, indexes, hasTrigger }: Table): string {
  const nameOf = (column: number) => columns.find((each) => each.id === column)?.name;
  const trigger = `create trigger g${id} before insert on ${name} when new.k is null begin select raise(abort, 'no key'); end;`;
  return [
    ...indexes.map(
      (index) => `create ${index.kind} index ${index.name} on ${name} (${nameOf(index.column)});`,
    ),
    hasTrigger ? trigger : '',
  ].join(' ');
}
