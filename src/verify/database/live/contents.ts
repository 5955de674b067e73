// What two databases must share to be equal, however their pages are laid out.
import { mapConcurrently } from '../../../base/async.js';
import { foldName, quoteName } from '../../../sqlite/quoting.js';
import type { CheckOptions, DatabaseFile } from '../api.js';
import { FilePass } from '../pass.js';
import { type Digest, sameDigest } from '../rows/digest.js';
import type { SchemaPlan } from '../rows/plan.js';

const LITESTREAM_TABLES = ['_litestream_seq', '_litestream_lock'];
const TABLES_AT_ONCE = 16;

interface Table {
  readonly kind: string;
  /** Its own, and those of its indexes and triggers. */
  readonly definitions: string[];
  rows?: Digest;
}

export interface Contents {
  /** Views too. */
  readonly tables: ReadonlyMap<string, Table>;
  readonly settings: Readonly<Record<string, number>>;
  /** The first fault that was met. */
  readonly damage: string | undefined;
}

export interface Difference {
  readonly table?: string;
  readonly message: string;
}

export function contentsOf(file: DatabaseFile, { pool, signal }: CheckOptions): Promise<Contents> {
  return new FilePass(file, { pool, signal }, read).whole();
}

async function read(pass: FilePass, schema: SchemaPlan | undefined): Promise<Contents> {
  const tables = new Map<string, Table>();
  if (!schema) return { tables, settings: {}, damage: pass.found.faults[0]?.message };
  const { header } = pass;
  const entries = schema.objects.filter(({ parent }) => !LITESTREAM_TABLES.includes(parent));
  const owners = entries.filter(({ type }) => type === 'table' || type === 'view');
  for (const { name, type } of owners) tables.set(name, { kind: type, definitions: [] });
  // A trigger keeps its table's name as it was typed.
  const byFoldedName = new Map([...tables].map(([name, table]) => [foldName(name), table]));
  for (const { parent, sql } of entries) byFoldedName.get(foldName(parent))?.definitions.push(sql);
  await mapConcurrently(owners, TABLES_AT_ONCE, async ({ name, root }) => {
    if (root === 0) return;
    const tree = {
      label: `table ${quoteName(name)}`,
      root,
      isTable: undefined,
      digests: [],
      digestsRows: true,
    };
    (tables.get(name) as Table).rows = (await pass.walk(tree)).digests[0];
  });
  const settings = { user_version: header.userVersion, application_id: header.applicationId };
  return { tables, settings, damage: pass.found.faults[0]?.message };
}

export function differencesBetween(backup: Contents, live: Contents): Difference[] {
  if (backup.damage)
    return [{ message: `the backup cannot be compared, because it is damaged: ${backup.damage}` }];
  if (live.damage) return [{ message: `the live database is damaged: ${live.damage}` }];
  const names = [...new Set([...backup.tables.keys(), ...live.tables.keys()])].sort();
  const inTables = names.flatMap((table) => {
    const [ours, theirs] = [backup.tables.get(table), live.tables.get(table)];
    const how = howTablesDiffer(ours, theirs);
    return how ? { table, message: `${(theirs ?? ours)?.kind} ${quoteName(table)} ${how}` } : [];
  });
  const inSettings = Object.entries(backup.settings)
    .filter(([name, value]) => value !== live.settings[name])
    .map(([name, value]) => ({
      message: `${name} is ${value} in the backup, and ${live.settings[name]} in the live database`,
    }));
  return [...inTables, ...inSettings];
}

function howTablesDiffer(backup: Table | undefined, live: Table | undefined): string | undefined {
  if (!backup || !live) return `is only in the ${backup ? 'backup' : 'live database'}`;
  if (JSON.stringify(backup.definitions.toSorted()) !== JSON.stringify(live.definitions.toSorted()))
    return 'has another definition, or other indexes or triggers, in the live database';
  if (!backup.rows || !live.rows || sameDigest(backup.rows, live.rows)) return undefined;
  const [ours, theirs] = [backup.rows[0], live.rows[0]];
  const rows = `${ours} row${ours === 1 ? '' : 's'}`;
  return ours === theirs
    ? `has ${rows} in both, but not the same ones`
    : `has ${rows} in the backup, and ${theirs} in the live database`;
}
