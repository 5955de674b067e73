// A mistake, and a later history that aims at its rows: reused keys, returning values, VACUUM, reloads, migrations and
// triggers. Each row has an identity that the database does not show, by which a test can tell whose a value is.
import { Random } from './random.js';

export interface Row {
  readonly id: number;
  /** Without a primary key, this is only a number to order rows by. */
  key: number;
  /** No two rows that are there together have the same `name`. */
  readonly cells: Record<string, string>;
}

const KINDS = {
  rowid: ['k integer primary key, ', ''],
  autoincrement: ['k integer primary key autoincrement, ', ''],
  text: ['k text not null primary key, ', ''],
  clustered: ['k integer primary key, ', ' without rowid'],
  keyless: ['', ''],
} as const;

const COUNTING = `create trigger up after insert on t begin update total set n = n + 1; end;
  create trigger down after delete on t begin update total set n = n - 1; end;`;

/** Whether the replica will show each statement by itself. If not, some cannot be told from an edit, or from nothing. */
type Sight = 'seen' | 'blind';

export class Story extends Random {
  readonly kind = this.pick(Object.keys(KINDS) as (keyof typeof KINDS)[]);
  /** A narrow table has one column that tells rows apart, and a wide one has two. */
  readonly isWide = this.below(2) === 0;
  readonly isCounted = this.below(4) === 0;
  readonly hasChildren = this.kind !== 'keyless' && this.below(3) === 0;
  /** Whether all later traffic is ordinary, so that the script must not stop. */
  readonly isPolite = this.below(3) === 0;
  /** Whether the mistake also touches `note`, as it would a time of update, and the script is told to skip that. */
  readonly isSkipping = this.below(4) === 0;
  /** Whether the script is for only some rows. */
  readonly isChoosing = this.below(3) === 0 && !(this.isPolite && this.kind === 'keyless');
  readonly isChosen = ({ id }: Row) => !this.isChoosing || id % 3 > 0;
  readonly columns = ['name', ...(this.isWide ? ['mail'] : []), 'paid', 'note'];
  rows: Row[] = [];
  /** The rows before the mistake and after it. */
  before: Row[] = [];
  after: Row[] = [];
  /** `id column` for each cell that was written after the mistake. */
  readonly written = new Set<string>();
  /** The ids of rows that the mistake deleted, and that were put back by hand. */
  readonly putBack = new Set<number>();
  /** The highest key that a later row is known to have had. */
  highestKey = 0;
  readonly #paid = this.pick([
    ['1', '0'],
    ["'yes'", "'no'"],
  ]) as [string, string];
  readonly #graves: Row[] = [];
  #count = 0;
  #sequence = 0;
  #isFinished = false;

  get scope() {
    const names = [...this.before, ...this.after].filter(this.isChosen).map(({ cells }) => cells.name);
    return {
      ...(this.isChoosing && { rows: `t where name in (${names})`, related: this.hasChildren }),
      ...(this.isSkipping && { skipColumns: ['t.note'] }),
    };
  }

  setUp(): string {
    const rows = this.some(2, this.pick([3, 6, 60]), () => this.#insert(this.#newRow(this.#paid[0])));
    const gap = this.below(2) ? this.#delete(this.pick(this.rows)) : '';
    const children = this.rows.map((row) => `insert into child (parent) values (${this.#key(row)});`);
    this.before = structuredClone(this.rows);
    return `${this.#definition('t')} create table total (id integer primary key, n); insert into total values (1, 0);
      create table audit (what); create table log (id integer primary key, what);
      create trigger prune after insert on log begin delete from log where id <= new.id - 2; end;
      ${this.isCounted ? COUNTING : ''} ${rows} ${gap}
      ${this.hasChildren ? `create table child (id integer primary key autoincrement, parent references t); ${children.join(' ')}` : ''}`;
  }

  mistake(): string {
    const unpay = (row: Row) =>
      this.#set(row, 'paid', this.#paid[1]) + (this.isSkipping ? this.#set(row, 'note', "'touched'") : '');
    const slips = [
      () => this.rows.map(unpay).join(' '),
      () => this.some(1, 3, () => (this.rows.length > 0 ? unpay(this.pick(this.rows)) : '')),
      () => (this.rows.length > 1 ? this.#delete(this.pick(this.rows)) : ''),
      () => this.#insert(this.#newRow(this.#paid[1], this.#nextKey(this.before) + this.pick([0, 1000]))),
    ];
    const shifts = this.isPolite ? [] : [() => 'vacuum;', () => this.#reload()];
    const sql = `${this.some(1, 2, () => this.pick(slips)())} ${this.pick([() => '', () => '', () => '', ...shifts])()}`;
    this.after = structuredClone(this.rows);
    this.written.clear();
    this.highestKey = 0;
    return `${sql} insert into log (what) values ('mistake');`;
  }

  /** Each is a transaction. */
  later(sight: Sight): string[] {
    if (this.#isFinished || this.rows.length === 0) return [];
    const row = this.pick([this.pick(this.rows), this.rows.at(-1) as Row]);
    const polite = this.#ordinary(row);
    return [this.pick(this.isPolite ? polite : [...polite, ...this.#hostile(row, sight)])()].flat();
  }

  #ordinary(row: Row): (() => string)[] {
    const isOld = this.before.some(({ id }) => id === row.id);
    const number = ++this.#count;
    return [
      () => (this.isCounted && this.isPolite ? '' : this.#insert(this.#newRow(this.#paid[1], 5000 + number))),
      () => (isOld ? this.#set(row, 'note', `'note${number}'`) : ''),
      () => (isOld && this.isWide && !this.#isEdited(row) ? this.#set(row, 'mail', `'mail${number}'`) : ''),
      () => (row === this.rows.at(-1) || (this.isCounted && this.isPolite) ? '' : this.#delete(row)),
      () => (this.kind === 'keyless' ? '' : `create index i${number} on t (note); vacuum;`),
    ];
  }

  #hostile(row: Row, sight: Sight): (() => string | string[])[] {
    const number = ++this.#count;
    const grave = this.#graves.length > 0 ? this.pick(this.#graves) : row;
    const isFree = (key: number) => this.rows.every((each) => each.key !== key);
    const replace = (make: () => Row) => [this.#delete(row), this.#insert(make())];
    const blind = [
      () => this.#set(row, 'name', `'renamed${number}'`),
      () => this.#set(row, 'paid', `'other${number}'`),
      () => this.#delete(row),
      () => 'vacuum;',
      () => this.#reload(),
      () => this.#insert(this.#newRow(this.#paid[1])),
      // SQLite chooses the key, or the row has enough to be known by.
      () => replace(() => this.#newRow(row.cells.paid, this.isWide ? row.key : undefined)),
      () => (isFree(500) ? this.#insert(this.#newRow(this.#paid[1], 500)) : ''),
      () => (this.hasChildren ? `insert into child (parent) values (${this.#key(row)});` : ''),
      () => this.#widenKey(row),
      () =>
        `create trigger g${number} after ${this.pick(['insert', 'update', 'delete'])} on t begin ${this.pick([
          "insert into audit values ('t');",
          "insert into log (what) values ('t');",
          'delete from log;',
        ])} end;`,
    ];
    if (sight === 'blind') return blind;
    const { paid = '' } = row.cells;
    return [
      ...blind,
      () => [this.#set(row, 'paid', `'away${number}'`), this.#set(row, 'paid', paid)],
      () => replace(() => this.#newRow(paid, row.key)),
      () => replace(() => ({ ...structuredClone(row), id: number })),
      () => {
        const added = this.#newRow(paid, 500);
        if (!isFree(500)) return '';
        const both = [this.#insert(added), this.#delete(added)];
        this.highestKey = Math.max(this.highestKey, 500);
        return both;
      },
      () => {
        const isLost = (rows: Row[]) => rows.every(({ id }) => id !== grave.id);
        const original = this.before.find(({ id }) => id === grave.id);
        if (!original || !isLost(this.after) || !isLost(this.rows) || !isFree(original.key)) return '';
        this.putBack.add(grave.id);
        return this.#insert(structuredClone(original));
      },
    ];
  }

  #definition(name: string): string {
    const [key, tail] = KINDS[this.kind];
    return `create table ${name} (${key}${this.columns.join(', ')})${tail};`;
  }

  #isEdited({ id }: Row): boolean {
    return this.written.has(`${id} name`);
  }

  #nextKey(also: Row[] = []): number {
    const keys = [...this.rows, ...also].map(({ key }) => key);
    return Math.max(0, ...keys, ['rowid', 'keyless'].includes(this.kind) ? 0 : this.#sequence) + 1;
  }

  #newRow(paid = '', key = this.#nextKey()): Row {
    const id = ++this.#count;
    const cells = { name: `'name${id}'`, ...(this.isWide && { mail: `'mail${id}'` }), paid, note: 'NULL' };
    return { id, key: this.kind === 'keyless' ? this.#nextKey() : key, cells };
  }

  #key({ key }: Row): string {
    return this.kind === 'text' ? `'k${key}'` : `${key}`;
  }

  #insert(row: Row): string {
    this.rows = [...this.rows, row].sort((a, b) => a.key - b.key);
    this.#sequence = Math.max(this.#sequence, row.key);
    const key = this.kind === 'keyless' ? [] : [this.#key(row)];
    return `insert into t values (${[...key, ...Object.values(row.cells)]});`;
  }

  #set(row: Row, column: string, value: string): string {
    const sql = `update t set ${column} = ${value} where name = ${row.cells.name};`;
    if (row.cells[column] !== value) this.written.add(`${row.id} ${column}`);
    row.cells[column] = value;
    return sql;
  }

  #delete(row: Row): string {
    this.rows = this.rows.filter((each) => each !== row);
    this.#graves.push(row);
    const children = this.hasChildren && this.before.length > 0;
    return `${children ? `delete from child where parent = ${this.#key(row)};` : ''} delete from t where name = ${row.cells.name};`;
  }

  /** As a dump and a load do, where the database chooses the keys. */
  #reload(): string {
    if (this.hasChildren || this.kind === 'text' || this.kind === 'clustered') return '';
    const rows = this.below(2) ? this.rows : this.rows.toReversed();
    [this.rows, this.#sequence, this.highestKey] = [[], 0, 0];
    const inserts = rows.map((row, i) => this.#insert(Object.assign(row, { key: i + 1 })));
    return `delete from t; ${this.kind === 'autoincrement' ? "delete from sqlite_sequence where name = 't';" : ''} ${inserts.join(' ')}`;
  }

  /** Another tenant gets a row with the same key and the same values. */
  #widenKey(row: Row): string {
    if (this.kind === 'keyless' || this.hasChildren || this.isCounted) return '';
    const twin = this.#newRow(row.cells.paid, row.key);
    this.rows.push(twin);
    this.#isFinished = true;
    return `create table wide (tenant not null default 1, k, ${this.columns}, primary key (tenant, k));
      insert into wide select 1, * from t; drop table t; alter table wide rename to t;
      insert into t values (2, ${this.#key(twin)}, ${Object.values(twin.cells)});`;
  }
}
