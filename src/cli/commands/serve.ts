import { once } from 'node:events';
import { setFlagsFromString } from 'node:v8';
import { type Command, InvalidArgumentError } from 'commander';
import { messageOf } from '../../base/errors.js';
import type { ServeOptions } from '../../server/options.js';
import { interruptSignal } from '../interrupt.js';
import { collect, count, duration, size } from '../parsers.js';
import { examples } from '../program.js';
import { addCacheOptions, addPollOption, type ReplicaFlags, resolveReplica, sqlCommand } from '../replica.js';

interface Flags extends ReplicaFlags, ServeOptions {
  readonly allowHost?: string[];
  readonly dashboard?: string[];
  readonly maxResult?: number;
  readonly maxMemory?: number;
  readonly maxTemp?: number;
  readonly maxFetch?: number;
  readonly maxTransactions?: number;
}

export function register(program: Command): void {
  const command = sqlCommand(program, 'serve')
    .summary('serve queries over HTTP and libSQL, with a web console')
    .description(
      'Serve a replica, or a directory of them, over HTTP and the libSQL protocol, with a web console.\n' +
        'If LITETAP_TOKEN is set, clients must send it as a bearer token.',
    )
    .option('-p, --port <number>', 'the port; 0 takes a free one (default: 8080)', port)
    .option('--host <address>', 'beyond loopback this needs LITETAP_TOKEN or --policy (default: 127.0.0.1)')
    .option('--allow-host <name>', 'a name by which clients reach the server; repeatable', collect)
    .option('--cors <origin>', 'let web pages from this origin call the server; repeatable', collect)
    .option('--policy <file>', 'give each token of this YAML file a role; SIGHUP reads it again')
    .option('--mcp', 'serve the Model Context Protocol at /mcp, for AI assistants')
    .option('--directory', 'serve a directory of databases, even if it is still empty')
    .option('--dashboard <file>', 'show the panels of this YAML file in the console; repeatable', collect)
    .option('--snapshots', 'serve each state as a SQLite file, at /snapshot/<txid>.db')
    .option('--max-age <duration>', 'flag the backup when its newest transaction is older', duration)
    .option(
      '--max-lag <duration>',
      'fail /readyz, and queries, when the replica is further behind',
      duration,
    );
  addCacheOptions(addPollOption(command))
    .option('--workers <count>', 'the most worker threads (default: the cores, from 2 to 4)', count)
    .optionsGroup('Limits:')
    .option('--timeout <duration>', 'time for one request; 0 is no limit (default: 30s)', duration)
    .option('--max-body <size>', 'size of a request (default: 1M)', size)
    .option('--max-rows <count>', 'rows in a result (default: 100000)', count)
    .option('--max-result <size>', 'size of a result (default: 32M)', size)
    .option('--max-memory <size>', "SQLite's memory in each worker (default: 256M)", size)
    .option('--max-temp <size>', 'temp tables and sorts in each worker (default: 1G)', size)
    .option('--max-fetch <size>', 'what one statement may fetch from the store (default: no limit)', size)
    .option('--max-queue <count>', 'requests running or waiting (default: 256)', count)
    .option('--max-live <count>', 'open live queries (default: 256)', count)
    .option('--max-transactions <count>', 'open libSQL transactions (default: 128)', count)
    .option('--max-open <count>', "a directory's idle databases to keep open (default: 100)", count)
    .option('--stream-timeout <duration>', 'idle time of a libSQL stream with state (default: 30s)', duration)
    .option('--txid-timeout <duration>', 'wait for a minTxid (default: 5s)', duration)
    .option('--drain-timeout <duration>', 'wait for work in hand after SIGTERM (default: 10s)', duration)
    .addHelpText(
      'after',
      examples(
        'litetap serve s3://backups/app.db',
        `curl localhost:8080/query -d '{"sql": "select count(*) from orders"}'`,
        'LITETAP_TOKEN=… litetap serve s3://backups/app.db --host 0.0.0.0 --allow-host db.example.com',
      ),
    )
    .action(run);
}

function port(text: string): number {
  if (/^\d{1,5}$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw new InvalidArgumentError('Use a number from 0 to 65535.');
}

async function run(url: string | undefined, flags: Flags): Promise<void> {
  // V8 would let garbage grow to three times what is live, and so take the process far past its budget for results.
  setFlagsFromString('--heap-growing-percent=25');
  const { policy } = flags;
  const signal = interruptSignal({ keepsHangUp: policy !== undefined });
  const [{ serve }, { jsonLogger }, { source, options, isDirectory }] = await Promise.all([
    import('../../server/serve.js'),
    import('../../server/monitoring/json-log.js'),
    resolveReplica(url, { ...flags, policy: undefined }, signal),
  ]);
  const logger = jsonLogger((text) => process.stderr.write(text));
  const starting = serve(source, {
    ...flags,
    ...options,
    directory: flags.directory || isDirectory || undefined,
    allowHosts: flags.allowHost,
    dashboards: flags.dashboard,
    limits: {
      resultBytes: flags.maxResult,
      workerMemory: flags.maxMemory,
      tempBytes: flags.maxTemp,
      fetchBytes: flags.maxFetch,
      connections: flags.maxTransactions,
    },
    logger,
  });
  const reload = () =>
    starting
      .then((server) => server.reloadPolicy())
      .then(
        () => logger.info('the policy was read again'),
        (error: unknown) => logger.error('the old policy stays in force', { error: messageOf(error) }),
      );
  if (policy !== undefined) process.on('SIGHUP', reload);
  const server = await starting;
  if (!signal.aborted) await once(signal, 'abort');
  await server.close();
}
