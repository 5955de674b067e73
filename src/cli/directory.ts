// The flags of `--all-databases`, and what a command says of a directory without them.

import { type Command, Option } from 'commander';
import { ignore, untilAborted } from '../base/async.js';
import { hasCode, invalid, LitetapError } from '../base/errors.js';
import type { OpenOptions } from '../client/api.js';
import type { Directory, DirectoryOptions, MapOptions, Selection } from '../directory/api.js';
import type { ResourceOptions } from '../replica/resources.js';
import { collect, count } from './parsers.js';

/** A small database takes a few round trips and little else, so many go side by side. */
export const QUERIES_AT_ONCE = 16;
const SEARCH_LIMITS = { objects: 1000, ms: 5000 };
const WITH_ALL_DATABASES = ['query', 'info', 'verify', 'restore', 'export'];

export interface DirectoryFlags extends Selection, Pick<MapOptions, 'concurrency'> {
  readonly allDatabases?: boolean;
}

/** Where the command line says that the replica is. */
interface Place {
  readonly source: string | undefined;
  readonly options: OpenOptions;
  readonly isDirectory: boolean;
}

/** Adds `--include`, `--exclude` and `--concurrency`. The last is only described here: its default is the job's. */
export function addSelectionOptions(command: Command, concurrency: number): Command {
  return command
    .option('--include <pattern>', "only the databases that fit, such as 'eu/*'; repeat for more", collect)
    .option('--exclude <pattern>', 'leave out the databases that fit; repeat for more', collect)
    .option('--concurrency <n>', `databases to work on at once (default: ${concurrency})`, count);
}

/** Adds `--all-databases` and its companions. `needing` names the command's own options that make sense only with it. */
export function addDirectoryOptions(command: Command, concurrency: number, ...needing: string[]): Command {
  command.optionsGroup('Directories:').addOption(
    // Each database counts its own TXIDs.
    new Option('--all-databases', 'do it for each database of a directory replica').conflicts('txid'),
  );
  return addSelectionOptions(command, concurrency).hook('preAction', () => {
    const flags = command.opts();
    const stray = command.options.find(
      (option) =>
        ['include', 'exclude', ...needing].includes(option.name()) &&
        flags[option.attributeName()] !== undefined,
    );
    if (stray && !flags.allDatabases) command.error(`${stray.long} needs --all-databases`);
  });
}

export function selectionOf({ include, exclude, concurrency }: DirectoryFlags) {
  return { include, exclude, concurrency };
}

/** Runs `work`, which is meant for one database, and says so if there is a directory of them instead. */
export async function refusingDirectory<T>(place: Place, work: () => Promise<T>): Promise<T> {
  if (place.isDirectory) throw refusal('NAME');
  try {
    return await work();
  } catch (error) {
    if (hasCode(error, 'REPLICA_EMPTY')) await assertNoDirectory(place);
    throw error;
  }
}

/** For when no database was found. It is only for a better message, so it looks briefly, and a failure is a no. */
export async function assertNoDirectory({ source, options }: Omit<Place, 'isDirectory'>): Promise<void> {
  const [{ openStore }, { anyDatabase }] = await Promise.all([
    import('../store/open-store.js'),
    import('../directory/discover.js'),
  ]);
  const store = await openStore(source, options.store);
  const signal = AbortSignal.timeout(SEARCH_LIMITS.ms);
  const name = await untilAborted(anyDatabase(store, SEARCH_LIMITS.objects, signal), signal).catch(ignore);
  await store.close?.();
  if (name) throw refusal(name);
}

function refusal(example: string): LitetapError {
  const one = `add /${example} to it for one of them (litetap ls shows their names)`;
  const hasFlag = WITH_ALL_DATABASES.includes(process.argv[2] ?? '');
  return invalid(`that is a directory of databases: ${hasFlag ? `use --all-databases, or ${one}` : one}`);
}

/** Runs `work` on a directory that has databases, waiting for the first as `--wait` allows. */
export async function withDirectory(
  { source, options }: Place,
  settings: DirectoryOptions & ResourceOptions,
  work: (directory: Directory, names: string[]) => Promise<void>,
): Promise<void> {
  const [{ storeOf }, { requireDatabases }, { openDirectory }] = await Promise.all([
    import('../platform/node/open-replica.js'),
    import('../directory/fleet.js'),
    import('../directory/index.js'),
  ]);
  const store = await storeOf(source, options.store);
  const directory = await openDirectory(store, { ...options, ...settings, wait: 0 });
  try {
    await work(directory, [...(await requireDatabases(store, { ...options, ...settings })).keys()]);
  } finally {
    await directory.close();
    await store.close?.();
  }
}

/** How a database's failure appears in JSON. */
export function describeFailure(error: Error) {
  return { code: error instanceof LitetapError ? error.code : null, message: error.message };
}
