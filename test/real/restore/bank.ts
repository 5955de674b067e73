import { onTestFinished } from 'vitest';
import { series } from '../../service/support.js';
import { FAST_COMPACTION, Litestream } from '../../support/litestream.mjs';

export const TRANSFER = `begin immediate; update accounts set cents = cents - 7 where id % 50 = 1;
  update accounts set cents = cents + 7 where id % 50 = 2; update turns set n = n + 1; commit`;
export const STATE = 'select n, (select sum(cents) from accounts) as total from turns';

export async function startBank() {
  const primary = await Litestream.create({ config: FAST_COMPACTION });
  onTestFinished(() => primary.close());
  await primary.exec(`create table accounts (id integer primary key, cents, note); create index rich on accounts (cents);
    ${series(2000)} insert into accounts select i, 100, randomblob(300) from n;
    create table turns (n); insert into turns values (0)`);
  await primary.start();
  await primary.sync();
  return primary;
}
