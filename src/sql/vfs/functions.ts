import { messageOf } from '../../base/errors.js';
import { andThen, attempt, type Eventually } from './backend.js';
import { travel } from './pragmas.js';
import type { ReplicaFile } from './replica-file.js';
import {
  DIRECTONLY,
  INNOCUOUS,
  pointerAt,
  type SqliteModule,
  TRANSIENT,
  UTF8,
  withCopy,
} from './wa-sqlite.js';

interface Host {
  readonly isAsync: boolean;
  fail(error: unknown): void;
}

type Body = (args: number) => Eventually<string | number | null>;

/** Adds the `litestream_*` SQL functions to a connection, and gives the way to forget them. */
export function addFunctions(module: SqliteModule, file: ReplicaFile, host: Host): () => void {
  const { backend } = file;
  const textAt = (args: number) => module.UTF8ToString(module._sqlite3_value_text(pointerAt(module, args)));
  const functions: [name: string, count: number, flags: number, body: Body][] = [
    ['litestream_txid', 0, INNOCUOUS, () => backend.fact('txid')],
    ['litestream_time', 0, INNOCUOUS, () => backend.fact('time')],
    ['litestream_lag', 0, INNOCUOUS, () => andThen(backend.fact('lag'), Number)],
    ['litestream_set_time', 1, DIRECTONLY, (args) => andThen(travel(module, file, textAt(args)), () => null)],
  ];

  const give = (context: number, value: string | number | null) => {
    if (typeof value === 'number') module._sqlite3_result_int64(context, value, 0);
    else if (value !== null)
      withCopy(module, value, (...text) => module._sqlite3_result_text(context, ...text, TRANSIENT));
  };
  const refuse = (context: number, error: unknown) => {
    host.fail(error);
    withCopy(module, messageOf(error), (...text) => module._sqlite3_result_error(context, ...text));
  };

  return defineFunctions(module, () => {
    for (const [name, count, flags, body] of functions) {
      const call = (context: number, _count: number, args: number) =>
        attempt(
          () => andThen(body(args), (value) => give(context, value)),
          (error) => refuse(context, error),
        );
      // It tells the two kinds apart by the `async` keyword.
      const callAsync: typeof call = async (...args) => call(...args);
      module.create_function(file.db, name, count, UTF8 | flags, 0, host.isAsync ? callAsync : call);
    }
  });
}

/**
 * Runs `define`, which calls `create_function`, and gives the way to forget its callbacks. wa-sqlite files them by
 * function name, and would drop one connection's when the next registers the same name.
 */
export function defineFunctions(module: SqliteModule, define: () => void): () => void {
  const { setCallback, deleteCallback } = module;
  const keys: number[] = [];
  module.deleteCallback = () => undefined;
  module.setCallback = (key, target) => {
    keys.push(key);
    setCallback(key, target);
  };
  try {
    define();
  } finally {
    Object.assign(module, { setCallback, deleteCallback });
  }
  // The keys are addresses, which SQLite frees by itself.
  return () => {
    for (const key of keys) deleteCallback(key);
  };
}
