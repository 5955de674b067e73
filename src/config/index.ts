// Finds a database's replica in a litestream.yml.

import { basename, isAbsolute, join, relative, sep } from 'node:path';
import { invalid, type LitetapError } from '../base/errors.js';
import { globTest } from '../directory/glob.js';
import type { StoreSettings } from '../store/settings.js';
import { schemeOf } from '../store/store-url.js';
import { absolutePath, ReplicaSection } from './replica-section.js';
import { Section } from './section.js';
import { readTextFile } from './text.js';
import { expandVariables } from './variables.js';

const MOST_PATHS_SHOWN = 5;

export interface ConfigQuery {
  /** A `path`, a `dir`, or a file in a `dir`. Needless when the file has one entry. */
  readonly database?: string;
  /** The name or type of one of several `replicas`. Default: the first. */
  readonly replica?: string;
  /** The variables to expand, or false to leave `$` alone. */
  readonly env: NodeJS.ProcessEnv | false;
}

export interface ConfiguredReplica {
  readonly url: string;
  readonly store: StoreSettings;
  readonly ageIdentities: string[];
  readonly isDirectory: boolean;
  /** Those without a value that the replica's location depends on. */
  readonly unsetVariables: string[];
}

interface Entry {
  readonly section: Section;
  readonly path: string;
  readonly isDirectory: boolean;
}

interface Choice {
  readonly entry: Entry;
  /** The database's name, when it is one file of a `dir`. */
  readonly inside?: string;
}

export async function readConfig(file: string, query: ConfigQuery): Promise<ConfiguredReplica> {
  return findReplica(await readTextFile(file), file, query);
}

export function findReplica(text: string, file: string, query: ConfigQuery): ConfiguredReplica {
  const { entries, found } = search(text, file, query);
  if (found) return found;
  if (entries.length === 0) throw invalid(`${file} lists no databases under dbs`);
  throw refuse(`${file} has no database ${absolutePath(query.database ?? '')}`, entries);
}

/** The file's databases, and the replica of the one asked for if it is among them. */
export function search(text: string, file: string, { env, database, replica: name }: ConfigQuery) {
  const root = Section.parse(env ? expandVariables(text, env) : { text, unset: [] }, file);
  const entries = root.sections('dbs').map(entryOf);
  const chosen = chooseEntry(entries, file, database);
  return { entries, found: chosen && configured(chosen, chooseReplica(chosen.entry.section, root, name)) };
}

function configured({ entry, inside }: Choice, replica: ReplicaSection): ConfiguredReplica {
  return {
    url: replica.url(entry.isDirectory, inside),
    store: replica.settings(),
    ageIdentities: replica.ageIdentities(),
    isDirectory: entry.isDirectory && inside === undefined,
    unsetVariables: replica.unsetVariables,
  };
}

function entryOf(section: Section): Entry {
  // Away from the primary, the variable that holds the path may well be unset.
  const [isFile, isDirectory] = ['path', 'dir'].map(
    (key) => section.has(key) || section.unsetIn(key).length > 0,
  );
  if (isFile === isDirectory) throw section.problem('a database needs either a path or a dir');
  return { section, path: absolutePath(section.text(isFile ? 'path' : 'dir') ?? ''), isDirectory: !isFile };
}

function refuse(problem: string, among: Entry[]): LitetapError {
  const paths = among.slice(0, MOST_PATHS_SHOWN).map(labelOf).join(', ');
  const more = among.length > MOST_PATHS_SHOWN ? ` and ${among.length - MOST_PATHS_SHOWN} more` : '';
  return invalid(`${problem}; it has ${paths}${more}`);
}

function chooseEntry(entries: Entry[], file: string, database: string | undefined): Choice | undefined {
  if (database !== undefined && !/^(sqlite3?)?$/.test(schemeOf(database) ?? '')) {
    throw invalid("with --config, give the database's path rather than a replica URL");
  }
  const wanted = database === undefined ? undefined : absolutePath(database);
  const spelled = (form: (path: string) => string) =>
    entries.filter(
      (entry) => wanted === undefined || [entry.path, labelOf(entry)].map(form).includes(form(wanted)),
    );
  // An accent can be one character or two, and macOS and keyboards disagree.
  const exact =
    [spelled((path) => path), spelled((path) => path.normalize())].find((found) => found.length > 0) ?? [];
  if (exact.length > 1) throw refuse(`say which database in ${file} to read`, exact);
  if (exact[0]) return { entry: exact[0] };
  for (const entry of entries) {
    const inside = nameInside(entry, wanted ?? '');
    if (inside !== undefined) return { entry, inside };
  }
  return undefined;
}

/** With its pattern, which tells apart two entries for one folder. */
function labelOf({ section, path, isDirectory }: Entry): string {
  return isDirectory ? join(path, section.text('pattern') ?? '') : path;
}

/** The name that this entry replicates the file at `path` under, if it does. */
function nameInside({ section, path: dir, isDirectory }: Entry, path: string): string | undefined {
  const inner = relative(dir.normalize(), path.normalize());
  if (!isDirectory || inner.split(sep)[0] === '..' || isAbsolute(inner)) return undefined;
  const names = path.split(sep).slice(-inner.split(sep).length);
  if (names.length > 1 && !section.flag('recursive')) return undefined;
  return patternOf(section)(basename(path)) ? names.join('/') : undefined;
}

function patternOf(section: Section): (name: string) => boolean {
  try {
    return globTest(section.text('pattern') ?? '*');
  } catch {
    throw section.problem('pattern is not a file pattern such as "*.db"', 'pattern');
  }
}

function chooseReplica(entry: Section, defaults: Section, name: string | undefined): ReplicaSection {
  const [single, list] = [entry.section('replica'), entry.sections('replicas')];
  if (single && list.length > 0)
    throw entry.problem('a database takes replica or replicas, not both', 'replicas');
  const replicas = (single ? [single] : list).map((section) => new ReplicaSection(section, defaults));
  if (replicas.length === 0) throw entry.problem('this database has no replica');
  const chosen = replicas.find((replica) => name === undefined || replica.name === name);
  if (chosen) return chosen;
  throw entry.problem(
    `this database has no replica "${name}"; it has ${replicas.map((one) => one.name).join(', ')}`,
  );
}
