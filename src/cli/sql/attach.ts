// `--attach NAME=POINT`
import { type Command, InvalidArgumentError } from 'commander';
import type { Connection, Database, Point, Result } from '../../client/api.js';

export interface AttachFlags {
  readonly attach?: Readonly<Record<string, Point>>;
}

export function addAttachOption(command: Command): Command {
  return command.option(
    '--attach <name=point>',
    `read another point too, as name.table: old='1 hour ago'; repeat for more`,
    (text: string, earlier: AttachFlags['attach'] = {}) => {
      const [, name, point] = /^([^=]+)=(.+)$/s.exec(text) ?? [];
      if (!name || !point)
        throw new InvalidArgumentError(`Use a name and a point, such as old='1 hour ago'.`);
      if (Object.hasOwn(earlier, name)) throw new InvalidArgumentError('That name is given twice.');
      return { ...earlier, [name]: point };
    },
  );
}

export type Attached = Readonly<Record<string, Database>> | undefined;

/** A handle for each point, so that `1 hour ago` is read once, now. */
export async function locatePoints(
  db: Database,
  flags: AttachFlags,
  signal?: AbortSignal,
): Promise<Attached> {
  if (!flags.attach) return undefined;
  const handles = Object.entries(flags.attach).map(async ([name, point]) => [
    name,
    await db.at(point, { signal }),
  ]);
  return Object.fromEntries(await Promise.all(handles));
}

/** A connection on which every statement has the points attached. */
export async function connect(db: Database, attach: Attached): Promise<Connection> {
  if (!attach) return db.connection();
  const connection = await db.connection();
  return {
    all: (sql, params, options) => connection.all(sql, params, { ...options, attach }),
    get: (sql, params, options) => connection.get(sql, params, { ...options, attach }),
    query: (sql, params, options) => connection.query(sql, params, { ...options, attach }),
    iterate: (sql, params, options) => connection.iterate(sql, params, { ...options, attach }),
    describe: (sql, options) => connection.describe(sql, { ...options, attach }),
    get inTransaction() {
      return connection.inTransaction;
    },
    close: () => connection.close(),
    [Symbol.asyncDispose]: () => connection.close(),
  };
}

export function describeAttached({ attached = {} }: Pick<Result, 'attached'>): string[] {
  return Object.entries(attached).map(([name, { txid, time }]) => `${name} is TXID ${txid}, of ${time}`);
}
