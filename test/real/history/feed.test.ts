// The real Litestream compacts and expires files while the consumer is killed at random and resumes.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { CLI } from '../../cli/support.js';
import { Litestream, until } from '../../support/litestream.mjs';
import { seed } from '../../support/mutations.js';
import { Application } from '../undo/migrations.js';

type Row = Record<string, unknown>;

test('replaying the feed gives the rows of the primary', async ({ onTestFinished }) => {
  // Level 0 goes as soon as it is compacted, so only the ends of level 1 can be resumed from for long.
  const config = {
    levels: [{ interval: '1s' }, { interval: '3s' }],
    snapshot: { interval: '5s', retention: '1h' },
    'l0-retention': '2s',
    'l0-retention-check-interval': '500ms',
  };
  const primary = await Litestream.create({ config, syncInterval: '100ms' });
  onTestFinished(() => primary.close());
  await primary.exec('create table a (id integer primary key, v); create table b (k text primary key, v)');
  await primary.start();
  const first = await primary.sync();
  const lasting = async () =>
    (await primary.files()).flatMap((file: Row) => (file.level === 1 ? file.max_txid : []));
  await until('the first TXID to be compacted', async () => (await lasting()).includes(first));

  const random = new Application(seed);
  let last: string | undefined;
  const writing = (async () => {
    for (let i = 1; i <= 120; i++) {
      const n = random.below(40);
      await primary.exec(`begin; insert into a (v) values (hex(randomblob(${1 + random.below(3000)})));
        update a set v = ${i} where id % 17 = ${n}; delete from a where id = ${random.below(i)};
        insert or replace into b values ('k${n}', ${i}); delete from b where k = 'k${random.below(80)}'; commit`);
      await sleep(80);
    }
    last = await primary.commit("insert into b values ('end', 0)");
  })();

  /** What the consumer had after each batch that it finished. */
  const saved = [{ resume: `txid:${first}`, txid: first, rows: new Map<string, Row>() }];
  const seen = { kills: 0, merged: 0 };
  const isDone = () => saved.at(-1)?.rows.has('b {"k":"end"}');
  while (!isDone()) {
    const { resume, rows: before } = saved.at(-1) as (typeof saved)[number];
    const rows = new Map(before);
    const child = spawn(process.execPath, [
      CLI,
      'diff',
      primary.url,
      '--from',
      resume,
      '--follow',
      '--format',
      'ndjson',
      '--poll-interval',
      '50ms',
    ]);
    onTestFinished(() => void child.kill('SIGKILL'));
    const closed = once(child, 'close');
    let stderr = '';
    child.stderr.on('data', (chunk) => {
      stderr += chunk;
    });
    let linesLeft = 10 + random.below(80);
    for await (const line of createInterface({ input: child.stdout })) {
      const event = JSON.parse(line);
      if (event.type === 'begin') {
        expect(BigInt(`0x${event.firstTxid}`)).toBe(BigInt(`0x${saved.at(-1)?.txid}`) + 1n);
        expect(event.merged).toBe(event.firstTxid !== event.txid);
        seen.merged += Number(event.merged);
      } else if (event.type === 'commit') {
        saved.push({ resume: event.resume, txid: event.txid, rows: new Map(rows) });
      } else if (event.table === 'a' || event.table === 'b') {
        // A change that was missed, or came twice, would not find the row as it expects.
        const id = `${event.table} ${JSON.stringify(event.key)}`;
        expect(rows.get(id) ?? null).toEqual(event.old);
        if (event.new) rows.set(id, event.new);
        else rows.delete(id);
      }
      if (--linesLeft === 0 || isDone()) break;
    }
    child.kill('SIGKILL');
    child.stdout.resume();
    const [code] = await closed;
    if (code === null) {
      // Once it stays away for long enough that level 0 has gone.
      if (++seen.kills === 2) await sleep(5000);
      continue;
    }
    // Compaction merged its TXID with the next, and it was told. It goes back to a copy at a TXID that can be read.
    expect(stderr).toMatch(/no retained files lead to it|no longer holds/);
    const ends = await lasting();
    do saved.pop();
    while (saved.length > 1 && !ends.includes(saved.at(-1)?.txid));
  }
  await writing;

  const replayed = (table: string) =>
    [...(saved.at(-1)?.rows ?? [])].filter(([id]) => id.startsWith(table)).map(([, row]) => row);
  for (const table of ['a', 'b'])
    expect(new Set(replayed(table))).toEqual(new Set(await primary.query(`select * from ${table}`)));
  expect(String(saved.at(-1)?.txid) <= String(last)).toBe(true);
  expect(seen.kills).toBeGreaterThanOrEqual(2);
  expect(seen.merged).toBeGreaterThan(0);
});
