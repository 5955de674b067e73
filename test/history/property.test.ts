import fc from 'fast-check';
import { expect, test } from 'vitest';
import { txid } from '../service/support.js';
import { seed } from '../support/mutations.js';
import { dump, scriptOf } from './dump.js';
import { live, lives } from './workload.js';

const numRuns = Number(process.env.LITETAP_RUNS ?? 15);

test('the reversed script turns the new state into the old, and the script turns that back', {
  timeout: numRuns * 10_000,
}, async () => {
  const property = fc.asyncProperty(lives, async (life) => {
    const states: unknown[] = [];
    const replica = await live(
      life,
      async (primary) => void states.push(await dump((sql) => primary.query(sql))),
    );
    try {
      for (const [position, reverse] of [true, false].entries()) {
        await replica.query(await scriptOf(replica.store, { from: txid(2), reverse }));
        expect(await dump((sql) => replica.query(sql))).toEqual(states[position]);
      }
    } finally {
      await replica.close();
    }
  });
  await fc.assert(property, { seed, numRuns, endOnFailure: true });
});
