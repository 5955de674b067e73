// Random lives of a replica. Every answer must be the true database at the TXID reported, or an error that the
// state of the store permits; once faults stop, the reader must catch up.
// LITETAP_SEED and LITETAP_RUNS explore further; LITETAP_PATH replays the life at a failure's `path`, unshrunk.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { open } from '../../../src/index.js';
import type { Fault } from '../../support/memory-store.js';
import { seed } from '../../support/mutations.js';
import { MANUAL } from '../../support/reader.js';
import { pollRoutinely } from '../support.js';
import { Session, SILENT } from './session.js';
import { ROWS, World } from './world.js';

const numRuns = Number(process.env.LITETAP_RUNS ?? 30);
const path = process.env.LITETAP_PATH;

interface Step {
  run(session: Session): unknown;
  toString(): string;
}

/** A kind of step, how often it comes, its arguments and what it does with them. */
function step<A>(
  name: string,
  weight: number,
  args: fc.Arbitrary<A>,
  run: (session: Session, args: A) => unknown,
) {
  const arbitrary = args.map(
    (value): Step => ({
      run: (session) => run(session, value),
      toString: () => (value === undefined ? name : `${name} ${JSON.stringify(value)}`),
    }),
  );
  return { weight, arbitrary };
}

const none = fc.constant(undefined);
const slot = fc.nat(1);
const id = fc.integer({ min: 1, max: ROWS });
const rows = fc.tuple(id, fc.constantFrom(0, 5, 40, ROWS)).map(([from, more]) => ({ from, to: from + more }));
const question = fc.tuple(rows, fc.boolean()).map(([range, byIndex]) => ({ ...range, byIndex }));
const pageSize = fc.constantFrom(512, 1024);
const fault = fc.constantFrom<Fault | undefined>(
  'reset',
  'cut',
  'STORE_UNAVAILABLE',
  'STORE_DENIED',
  undefined,
);
const outage = fc.constant(Array<Fault>(12).fill('reset'));
const trip = fc.tuple(slot, fc.nat(20), fc.constantFrom(undefined, undefined, -1, 0, 700));

const steps = fc.oneof(
  step('write', 14, rows, ({ world }, { from, to }) => world.write(from, to, 'whole')),
  step('write after a gap', 1, rows, ({ world }, { from, to }) => world.write(from, to, 'lost')),
  step('upload half', 1, rows, ({ world }, { from, to }) => world.write(from, to, 'half')),
  step('write dated ahead', 1, rows, ({ world }, { from, to }) => world.writeDatedAhead(from, to)),
  step('restart beside', 1, fc.tuple(pageSize, fc.integer({ min: 1, max: 12 }), question), (session, args) =>
    session.restartBeside(...args),
  ),
  step('snapshot ahead', 1, fc.tuple(fc.boolean(), question), (session, args) =>
    session.snapshotAhead(...args),
  ),
  step('skip a write', 1, fc.tuple(fc.boolean(), question), (session, args) => session.skippedWrite(...args)),
  step('read with maxLag', 2, none, (session) => session.readStrictly()),
  step('second primary', 1, question, (session, asked) => session.secondPrimary(asked)),
  step('shrink', 2, id, ({ world }, keep) => world.shrink(keep)),
  step('compact', 6, fc.constantFrom(1, 1, 2), ({ world }, level) => world.compact(level)),
  step('trim level 0', 4, fc.nat(3), ({ world }, keep) => world.trimLevel0(keep)),
  step('snapshot', 3, none, ({ world }) => world.snapshot()),
  step('expire', 3, none, ({ world }) => world.expire()),
  step('restart', 2, pageSize, ({ world }, size) => world.restart(size)),
  step('fail', 2, fc.oneof(fc.array(fault, { maxLength: 6 }), outage), ({ world }, faults) =>
    world.fail(faults),
  ),
  step('ambush', 1, fc.nat(3), ({ world }, reads) => world.ambush(reads)),
  step('garble a listing', 1, none, ({ world }) => world.garbleListing()),
  step('calm', 6, none, ({ world }) => world.calm()),
  step('poll', 10, fc.boolean(), (session, byKey) => session.poll(byKey)),
  step('poll once by key', 5, none, ({ db }) => pollRoutinely(db)),
  step('query', 10, question, (session, asked) => session.query(asked)),
  step('query in transaction', 12, fc.tuple(slot, question), (session, args) =>
    session.queryInTransaction(...args),
  ),
  step('end transaction', 2, slot, (session, which) => session.endTransaction(which)),
  step('travel', 5, trip, (session, [which, back, offset]) => {
    const newest = session.world.builder.txid;
    return session.travel(which, newest - (back % newest), offset);
  }),
  step('query in the past', 6, fc.tuple(slot, question), (session, args) => session.queryInPast(...args)),
  step('catch up', 1, question, (session, asked) => session.catchUp(asked)),
);

const settings = fc.record({
  layout: fc.constantFrom('folder', 'bucket'),
  pageSize,
  listPageSize: fc.constantFrom(3, 1000),
  // Small caches send reads back to files that may be gone; large ones keep pages that must not be served.
  cacheSize: fc.constantFrom(4096, 4096, 2 ** 20),
  sqliteCachePages: fc.constantFrom(1, 1, 2000),
  // Enough files that the reader polls by listing only what is new.
  earlierWrites: fc.constantFrom(0, 0, 3, 110),
});

test('every answer is true at its TXID, and the reader catches up', {
  timeout: numRuns * 20_000,
}, async () => {
  const outcomes: Record<string, number> = {};
  const tally = (outcome: string) => {
    outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
  };
  const lives = fc.array(steps, { maxLength: 200, size: 'max' });
  const property = fc.asyncProperty(settings, lives, async (chosen, life) => {
    const world = new World(chosen.layout);
    world.store.allowProbes().listPageSize = chosen.listPageSize;
    await world.restart(chosen.pageSize);
    for (let row = 1; row <= chosen.earlierWrites; row++) await world.write(row, row, 'whole');
    const db = await open(world.store, {
      ...MANUAL,
      workers: 1,
      logger: SILENT,
      cacheSize: chosen.cacheSize,
      retry: { attempts: 3, backoff: 1 },
      setup: (connection) => connection.exec(`pragma cache_size = ${chosen.sqliteCachePages}`),
    });
    const session = new Session(world, db, tally);
    try {
      for (const [index, next] of life.entries()) {
        if (path) console.log(index, String(next));
        await next.run(session);
      }
      await session.catchUp({ from: 1, to: 2 * ROWS, byIndex: false });
    } finally {
      await session.close();
      await world.close();
    }
  });
  // Shrinking reopens the reader for each try, so it is given a time limit rather than left to finish.
  await fc.assert(property, {
    seed,
    numRuns,
    interruptAfterTimeLimit: numRuns * 18_000,
    markInterruptAsFailure: true,
    ...(path === undefined ? {} : { path, endOnFailure: true }),
  });

  const hard = ['answer from an overtaken snapshot', 'SNAPSHOT_EXPIRED', 'STORE_UNAVAILABLE', 'refused trip'];
  const misfits = ['second history', 'second primary', 'answer from a snapshot that is ahead'];
  for (const outcome of [
    ...hard,
    ...misfits,
    'skipped write',
    'answer within maxLag',
    'STALE',
    'trip',
    'stalled',
    'unreachable',
    'restarted',
  ]) {
    expect(outcomes, 'what the random lives led to').toHaveProperty([outcome]);
  }
  expect(outcomes.answer).toBeGreaterThan(numRuns * 10);
});
