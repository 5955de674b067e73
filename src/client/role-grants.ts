// Works out what a role may read of the views of a statement, and remembers it for as long as their schemas last.
import { LRUCache } from 'lru-cache';
import { ignore } from '../base/async.js';
import { LATEST } from '../base/point.js';
import type { Replica } from '../replica/replica.js';
import { schemaVersion } from '../replica/schema-version.js';
import { Timeline } from '../replica/timeline.js';
import type { View } from '../replica/view.js';
import { assertPast, checkRole, isRestricted, type Role } from '../sql/access/role.js';
import { visibilityThen, visibilityToday } from '../sql/access/today.js';
import type { Grant, Visibility } from '../sql/access/visibility.js';
import type { Eventually } from '../sql/vfs/backend.js';
import type { SchemaObject } from '../sqlite/schema/model.js';
import { Schema } from '../sqlite/schema/schema.js';
import type { Context, Grants } from './pool/lease.js';
import { Queries } from './queries.js';

const SCHEMA_SQL = `select lower(type) as type, cast(name as text) as name, cast(tbl_name as text) as parent,
  cast(coalesce(rootpage, 0) as integer) as root, cast(coalesce(sql, '') as text) as sql from main.sqlite_schema`;
/** Neither matters to what is hidden. */
const ANY_FORMAT = { encoding: 'utf-8', schemaFormat: 4 } as const;

const byRole = new WeakMap<Role, RoleGrants>();
/** By their version. Roles share them. */
const schemas = new LRUCache<string, Promise<Schema>>({ max: 64 });
let lastId = 0;

/** What is known of one role on one open replica. */
interface Known {
  last?: { readonly head: number; readonly view: number; readonly grant: Grant };
  today?: { readonly version: string; readonly visibility: Promise<Visibility> };
  readonly grants: LRUCache<string, Grant>;
}

/** Undefined for a role that may read all of a database. */
export function grantsOf(role: Role | undefined): Grants | undefined {
  if (role === undefined) return undefined;
  if (!byRole.has(role)) byRole.set(role, new RoleGrants(role));
  return isRestricted(role) ? byRole.get(role) : undefined;
}

class RoleGrants implements Grants {
  readonly role: Role;
  readonly #known = new WeakMap<Replica, Known>();
  /** The newest schema that the rules fitted, by URL, since a directory closes idle databases. */
  readonly #accepted = new Map<string, Visibility['relations']>();

  constructor(role: Role) {
    checkRole(role);
    this.role = role;
  }

  of(context: Context, views: readonly View[]): Eventually<Grant> {
    const { replica } = context.timeline;
    const last = this.#known.get(replica)?.last;
    const isSame =
      views.length === 1 &&
      last?.view === views[0]?.id &&
      last?.head === last?.view &&
      last?.head === replica.head?.id;
    return isSame && last ? last.grant : this.#find(context, views);
  }

  async #find(context: Context, views: readonly View[]): Promise<Grant> {
    const { role } = this;
    const { replica } = context.timeline;
    if (views.length > 1) assertPast(role);
    // Also for a statement on the past, today decides.
    if (replica.head) await replica.pacer.use();
    const head = await replica.viewAt(LATEST);
    const known = this.#known.get(replica) ?? { grants: new LRUCache({ max: 8 }) };
    this.#known.set(replica, known);
    const [version = '', ...versions] = await Promise.all(
      [head, ...views].map((view) => schemaVersion(replica, view)),
    );
    const key = [version, ...versions].join();
    let grant = known.grants.get(key);
    if (!grant) {
      const today = await this.#today(known, version, () => schemaAt(context, head), replica.store.url);
      const of = async (view: View, at: number) =>
        versions[at] === version ? today : visibilityThen(today, await schemaAt(context, view));
      const visibilities = await Promise.all(views.map(of));
      grant = known.grants.get(key) ?? {
        id: ++lastId,
        name: role.name,
        past: role.past !== false,
        schemas: visibilities,
      };
      known.grants.set(key, grant);
    }
    if (views.length === 1) known.last = { head: head.id, view: (views[0] as View).id, grant };
    return grant;
  }

  #today(known: Known, version: string, read: () => Promise<Schema>, url: string): Promise<Visibility> {
    if (known.today?.version === version) return known.today.visibility;
    const visibility = read().then((schema) => {
      const found = visibilityToday(this.role, schema, this.#accepted.get(url));
      if (known.today?.visibility === visibility) this.#accepted.set(url, found.relations);
      return found;
    });
    known.today = { version, visibility };
    visibility.catch(() => (known.today = undefined));
    return visibility;
  }
}

async function schemaAt(context: Context, view: View): Promise<Schema> {
  const { replica } = context.timeline;
  const version = await schemaVersion(replica, view);
  const known = schemas.get(version);
  // It may have failed with the handle that asked for it.
  const schema = await known?.catch(ignore);
  if (schema) return schema;
  const timeline = Timeline.fixed(replica, { view, target: LATEST });
  const own = { ...context, timeline, grants: undefined, options: { ...context.options, trace: undefined } };
  const queries = new Queries({ platform: context.runtime.platform, use: (work) => work(own) });
  const reading = queries.all<SchemaObject>(SCHEMA_SQL).then((rows) => new Schema(rows, ANY_FORMAT));
  schemas.set(version, reading);
  return reading;
}
