// The argument and flags that say which replica to read, and how.

import { type Command, Option } from 'commander';
import { LitetapError } from '../base/errors.js';
import { parseTxid } from '../base/point.js';
import { formatTxid } from '../base/txid.js';
import type { Database, OpenOptions } from '../client/api.js';
import { findInDefaultConfig } from '../config/default-config.js';
import type { ConfiguredReplica } from '../config/index.js';
import { readTextFile } from '../config/text.js';
import { refusingDirectory } from './directory.js';
import { collect, duration, size } from './parsers.js';
import { warn } from './report.js';
import { findSetupModule } from './setup-module.js';

const DEFAULT_WAIT = '30s';
const USUAL_CONFIG = '/etc/litestream.yml';

export interface ReplicaFlags {
  readonly config?: string;
  readonly replica?: string;
  readonly expandEnv?: boolean;
  readonly ageIdentity?: readonly string[];
  readonly wait?: number;
  readonly tz?: string;
  readonly setup?: OpenOptions['setup'];
  readonly at?: string;
  readonly txid?: string;
  readonly cacheSize?: number;
  readonly cacheDir?: string;
  readonly cacheDirSize?: number;
  readonly pollInterval?: number;
  readonly maxLag?: number;
  readonly policy?: string;
  readonly role?: string;
}

/** The arguments for `open()`, `openDirectory()` or `createReplica()`. */
export interface ResolvedReplica {
  /** Undefined leaves it to `LITESTREAM_REPLICA_URL`. */
  readonly source: string | undefined;
  readonly options: OpenOptions;
  /** Whether the configuration file says that it is a directory of databases. */
  readonly isDirectory: boolean;
}

/** A command whose first argument is `[url]`, with `--config` and `--wait`. */
export function replicaCommand(program: Command, name: string): Command {
  return program
    .command(name)
    .argument(
      '[url]',
      "the replica's URL, or a database's path in litestream.yml (default: $LITESTREAM_REPLICA_URL)",
    )
    .optionsGroup('Replica:')
    .option(
      '-c, --config <file>',
      `find the replica and its credentials in this file (default: $LITESTREAM_CONFIG, ${USUAL_CONFIG})`,
    )
    .option('--replica <name>', 'which of several replicas in the file to read (default: the first)')
    .option('--no-expand-env', 'do not replace $VARIABLES in the file')
    .option('--age-identity <file>', 'keys to an encrypted Litestream 0.3 replica', collect)
    .addOption(
      new Option('--wait [duration]', 'wait for an empty replica to get its first snapshot')
        .preset(DEFAULT_WAIT)
        .argParser(duration),
    )
    .optionsGroup('Options:')
    .option('--tz <zone>', 'the zone of times typed without one: Europe/Paris, local (default: UTC)');
}

/** A `replicaCommand` that runs SQL, and so takes `--setup`. */
export function sqlCommand(program: Command, name: string): Command {
  return replicaCommand(program, name).option(
    '--setup <module>',
    "a JavaScript module that defines the application's SQL functions and collations",
    findSetupModule,
  );
}

/** Adds `--at` and `--txid`. */
export function addPointOptions(command: Command): Command {
  return command
    .option('--at <time>', `read the past: '2025-03-09 14:05', '5 minutes ago', yesterday`)
    .addOption(new Option('--txid <hex>', 'read the database as of this transaction').conflicts('at'));
}

/** Adds `--cache-size`, `--cache-dir` and `--cache-dir-size`. */
export function addCacheOptions(command: Command): Command {
  return command
    .optionsGroup('Cache:')
    .option('--cache-size <size>', 'memory for cached pages (default: 10M)', size)
    .option('--cache-dir <folder>', 'also keep what is fetched in this folder, for later runs')
    .option('--cache-dir-size <size>', 'the most to keep in --cache-dir (default: 10G)', size)
    .optionsGroup('Options:');
}

/** Adds `--policy` and `--role`. */
export function addRoleOptions(command: Command): Command {
  return command
    .option('--policy <file>', 'with --role: the YAML file that defines the roles')
    .option('--role <name>', 'read only what this role may');
}

/** Adds `--poll-interval`, for commands that follow the replica. */
export function addPollOption(command: Command): Command {
  return command.option('--poll-interval <duration>', 'time between polls (default: 1s)', duration);
}

/** For commands that stay running, which wait for a first snapshot without being asked to. */
export function patiently(flags: ReplicaFlags): ReplicaFlags {
  return { wait: duration(DEFAULT_WAIT), ...flags };
}

/** Without `--wait`, an empty replica fails at once; a long-running command overrides `options.wait`. */
export async function resolveReplica(
  url: string | undefined,
  flags: ReplicaFlags,
  signal?: AbortSignal,
): Promise<ResolvedReplica> {
  const { cacheSize, cacheDir, cacheDirSize, pollInterval, maxLag, setup, wait = 0 } = flags;
  const at = flags.txid === undefined ? flags.at : `txid:${formatTxid(parseTxid(flags.txid))}`;
  const found = await findInConfig(url, flags);
  const keys = [...(await readAgeIdentities(flags.ageIdentity ?? [])), ...(found?.ageIdentities ?? [])];
  const secrets = { store: found?.store, ageIdentities: keys.length > 0 ? keys : undefined };
  const role = await roleOf(flags);
  const cache = { cacheSize, cacheDir, cacheDirSize };
  return {
    source: found?.url ?? url,
    options: {
      at,
      timeZone: flags.tz,
      setup,
      wait,
      pollInterval,
      maxLag,
      signal,
      role,
      ...cache,
      ...secrets,
    },
    isDirectory: found?.isDirectory ?? false,
  };
}

async function roleOf({ policy, role }: ReplicaFlags) {
  if (policy === undefined && role === undefined) return undefined;
  if (policy === undefined || role === undefined)
    throw new LitetapError('INVALID_ARGUMENT', '--policy and --role go together');
  return (await import('../config/policy.js')).readRole(policy, role);
}

async function findInConfig(database: string | undefined, { config, replica, expandEnv }: ReplicaFlags) {
  const query = { database, replica, env: expandEnv !== false && process.env };
  let found: (ConfiguredReplica & { file: string }) | undefined;
  if (config !== undefined) {
    const { readConfig } = await import('../config/index.js');
    found = { ...(await readConfig(config, query)), file: config };
  } else if (database) {
    const files = { named: process.env.LITESTREAM_CONFIG, usual: USUAL_CONFIG, warn };
    found = await findInDefaultConfig({ ...query, database }, files);
  }
  if (!found && replica !== undefined) throw new LitetapError('INVALID_ARGUMENT', '--replica needs --config');
  for (const name of found?.unsetVariables ?? [])
    warn(`$${name} is not set, and ${found?.file} uses it to find the replica`);
  return found;
}

function readAgeIdentities(paths: readonly string[]): Promise<string[]> {
  if (paths.some((path) => /AGE-SECRET-KEY-1/i.test(path))) {
    const advice = 'or put the key in LITETAP_AGE_IDENTITY';
    throw new LitetapError(
      'INVALID_ARGUMENT',
      `--age-identity takes a file, not the key itself; save it in one, ${advice}`,
    );
  }
  return Promise.all(paths.map(readTextFile));
}

/** Runs `work` on the database that the command line names, and closes it. */
export async function withDatabase<T>(
  replica: ResolvedReplica,
  work: (db: Database) => Promise<T>,
): Promise<T> {
  const { open } = await import('../platform/node/open.js');
  const db = await refusingDirectory(replica, () => open(replica.source, replica.options));
  try {
    return await work(db);
  } finally {
    await db.close();
  }
}
