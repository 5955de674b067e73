import { Arguments, type Result, Values } from '../values.js';
import { andThen, attempt, type Eventually } from './backend.js';
import { travel } from './pragmas.js';
import type { ReplicaFile } from './replica-file.js';
import { DIRECTONLY, INNOCUOUS, type SqliteModule, UTF8 } from './wa-sqlite.js';

type Body = (args: Arguments) => Eventually<Result>;

/** Adds the `litestream_*` SQL functions to a connection, even a user's own, and gives the way to forget them. */
export function addFunctions(
  module: SqliteModule,
  file: ReplicaFile,
  isAsync: boolean,
  fail: (error: unknown) => Error,
): () => void {
  const values = new Values(module);
  const { replica } = file.backend;
  if (!replica) return () => undefined;
  const setTime: Body = (args) => andThen(travel(module, file, args.text(0) ?? ''), () => null);
  const functions: [name: string, count: number, flags: number, body: Body][] = [
    ['litestream_txid', 0, INNOCUOUS, () => replica.fact('txid')],
    ['litestream_time', 0, INNOCUOUS, () => replica.fact('time')],
    ['litestream_lag', 0, INNOCUOUS, () => andThen(replica.fact('lag'), (lag) => ({ integer: Number(lag) }))],
    ['litestream_set_time', 1, DIRECTONLY, setTime],
  ];

  return defineFunctions(module, () => {
    for (const [name, count, flags, body] of functions) {
      const call = (context: number, _count: number, array: number) =>
        attempt(
          () => andThen(body(new Arguments(values, count, array)), (value) => values.result(context, value)),
          (error) => values.fail(context, fail(error)),
        );
      // It tells the two kinds apart by the `async` keyword.
      const callAsync: typeof call = async (...args) => call(...args);
      module.create_function(file.db, name, count, UTF8 | flags, 0, isAsync ? callAsync : call);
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
