// The rows that `rows` names, and with `related` those that belong with them. Their keys are gathered in temp tables,
// so any number of them takes no memory.
import type { Connection } from '../client/api.js';
import { quoteName } from '../sqlite/quoting.js';
import type { Link } from '../sqlite/schema/links.js';
import { type Column, rowidName, type Table } from '../sqlite/schema/model.js';

/** The chosen rows of one table, in the order in which they were found. */
interface Chosen {
  readonly temp: string;
  /** What tells its rows apart, as SQL. */
  readonly key: readonly string[];
  count: number;
}

/** Gives, for each table that has any, the condition that its chosen and related rows meet. */
export async function withRelated(
  connection: Connection,
  conditions: ReadonlyMap<Table, string>,
  links: readonly Link[],
): Promise<Map<Table, string>> {
  const rows = new RelatedRows(connection);
  for (const [table, condition] of conditions) await rows.add(table, condition);
  await rows.follow(links, 'parent');
  // The parents come after, so that their other children stay out.
  await rows.follow(links, 'child');
  return rows.conditions();
}

class RelatedRows {
  readonly #connection: Connection;
  readonly #tables = new Map<Table, Chosen>();

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  async add(table: Table, condition: string): Promise<void> {
    const chosen = this.#tables.get(table) ?? (await this.#create(table));
    const { temp, key } = chosen;
    await this.#connection.all(
      `insert or ignore into ${temp} select ${key} from main.${quoteName(table.name)} where ${condition}`,
    );
    const last = await this.#connection.get<{ id: number | null }>(`select max(rowid) as id from ${temp}`);
    chosen.count = last?.id ?? 0;
  }

  /** Goes along the links from the rows on their `side`, until no new row turns up. */
  async follow(links: readonly Link[], side: 'parent' | 'child'): Promise<void> {
    const followed = new Map<Link, number>();
    for (let isGrowing = true; isGrowing; ) {
      isGrowing = false;
      for (const link of links) {
        const [from, to] = side === 'parent' ? [link.parent, link.child] : [link.child, link.parent];
        const [chosen, done] = [this.#tables.get(from.table), followed.get(link) ?? 0];
        if (!chosen || chosen.count === done) continue;
        followed.set(link, chosen.count);
        isGrowing = true;
        const sides = {
          parent: link.parent.columns.map(({ name }) => quoteName(name)),
          child: comparable(link),
        };
        const [known, sought] = side === 'parent' ? [sides.parent, sides.child] : [sides.child, sides.parent];
        const fresh = `select ${known} from main.${quoteName(from.table.name)} where ${isAmong(chosen, done)}`;
        await this.add(to.table, `(${sought}) in (${fresh})`);
      }
    }
  }

  conditions(): Map<Table, string> {
    const found = [...this.#tables].filter(([, { count }]) => count > 0);
    return new Map(found.map(([table, chosen]) => [table, isAmong(chosen, 0)]));
  }

  async #create(table: Table): Promise<Chosen> {
    const key = table.withoutRowid
      ? table.key.map(({ column, collation }) => collated(table.columns[column] as Column, collation))
      : [quoteName(table.columns.find(({ field }) => field === 'rowid')?.name ?? rowidName(table))];
    const chosen = { temp: `temp.litetap_chosen_${this.#tables.size}`, key, count: 0 };
    const columns = key.map((_, i) => `k${i}`);
    await this.#connection.all(`create table ${chosen.temp} (${columns}, unique (${columns}))`);
    this.#tables.set(table, chosen);
    return chosen;
  }
}

const isAmong = ({ key, temp }: Chosen, after: number) =>
  `(${key}) in (select * from ${temp} where rowid > ${after})`;

function collated({ name, collation }: Column, wanted: string): string {
  return collation === wanted ? quoteName(name) : `${quoteName(name)} collate ${quoteName(wanted)}`;
}

/** A child's columns, so that they compare as in a foreign key. A `+` drops the affinity, and also any use of an index. */
function comparable({ child, parent }: Link): string[] {
  const classOf = ({ affinity }: Column) =>
    affinity === 'TEXT' || affinity === 'BLOB' ? affinity : 'number';
  return child.columns.map((column, i) => {
    const referred = parent.columns[i] as Column;
    return `${classOf(column) === classOf(referred) ? '' : '+'}${collated(column, referred.collation)}`;
  });
}
