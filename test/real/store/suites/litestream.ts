import { expect, onTestFinished, test } from 'vitest';
import { Litestream, queryNative, until } from '../../../support/litestream.mjs';
import { insertRows, openReader, retag, TAGS } from '../../../support/reader.js';
import type { BackEnd } from '../back-ends.js';

// Compaction and the deletion of level 0 run throughout, but no snapshot expires.
const config = {
  levels: [{ interval: '300ms' }, { interval: '900ms' }],
  snapshot: { interval: '1h', retention: '24h' },
  'l0-retention': '500ms',
  'l0-retention-check-interval': '200ms',
};

export function describeLitestream(backEnd: () => Pick<BackEnd, 'litestream' | 'settings'>): void {
  test('what Litestream writes is read, followed, travelled in, and found again after compaction', async () => {
    const server = backEnd();
    const { url, replica, env } = server.litestream;
    const primary = await Litestream.create({ replica, env });
    onTestFinished(() => primary.close());
    await primary.exec(insertRows(1, 2000, 'first'));
    await primary.start();
    const first = await primary.sync();

    const db = await openReader(url, { store: server.settings, pollInterval: 100 });
    expect(await db.get('select tag from t where id = 1500')).toEqual({ tag: 'first' });
    const { time } = db.status();

    const second = await primary.commit(retag('second', 1, 700));
    await db.waitFor(second);
    expect(await db.all(TAGS)).toEqual(await primary.query(TAGS));
    const third = await primary.commit(`${retag('third', 500, 900)}; ${insertRows(2001, 2400, 'third')}`);
    await db.waitFor(third);

    for (const [point, txid] of [
      [time, first],
      [`txid:${second}`, second],
    ]) {
      const past = await db.at(point);
      expect(past.status().txid).toBe(txid);
      expect(await past.all(TAGS)).toEqual(await queryNative(await primary.restore({ txid }), TAGS));
      await past.close();
    }

    // The pages of the third transaction are still unread when their file is deleted.
    await primary.restart({ config });
    const last = await primary.commit(retag('last', 1, 10));
    await until('level 0 to be compacted away', async () =>
      (await primary.files()).every(
        ({ level, max_txid }: { level: number; max_txid: string }) => level > 0 || max_txid > third,
      ),
    );
    await db.waitFor(last);
    expect(await db.all(TAGS)).toEqual(await primary.query(TAGS));
    expect(await db.get('pragma integrity_check')).toEqual({ integrity_check: 'ok' });
  });
}
