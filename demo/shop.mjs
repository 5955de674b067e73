// A shop that sells every second, and replicates each second's orders.
import { setTimeout as sleep } from 'node:timers/promises';
import { Primary } from './primary.mjs';
import { Replicator } from './replicator.mjs';
import { ACCIDENT, openingSql, salesSql } from './shop-data.mjs';

const SECOND = 1000;
const MINUTE = 60 * SECOND;
const HISTORY = 60 * MINUTE;
const HISTORY_STEP = 30 * SECOND;
const ACCIDENT_AGE = 18 * MINUTE;

export class Shop {
  #primary;
  #replicator;
  /** @type {{ time: number, sql: string }} */
  accident;

  /** Opens with an hour of back-dated history in `folder`, so that there is a past to visit at once. */
  static async open(folder, now = Date.now()) {
    const primary = await Primary.create();
    const shop = new Shop(primary, new Replicator(folder, primary.pageSize));
    shop.accident = { time: now - ACCIDENT_AGE, sql: ACCIDENT };
    await shop.#commit(openingSql(now - HISTORY), now - HISTORY);
    let soldUntil = now - HISTORY;
    for (let time = soldUntil + HISTORY_STEP; time <= now; time += HISTORY_STEP) {
      // The accident has a point of the history to itself, so that undoing it takes no good order away.
      const isAccident = time === shop.accident.time;
      await shop.#commit(isAccident ? ACCIDENT : salesSql(soldUntil, time), time);
      if (!isAccident) soldUntil = time;
    }
    return shop;
  }

  constructor(primary, replicator) {
    this.#primary = primary;
    this.#replicator = replicator;
  }

  async keepSelling(signal) {
    while (!signal.aborted) {
      const now = Date.now();
      await this.#commit(salesSql(now - SECOND, now), now);
      await sleep(SECOND - (Date.now() % SECOND), undefined, { signal }).catch(() => {});
    }
  }

  close() {
    return this.#primary.close();
  }

  async #commit(sql, time) {
    await this.#replicator.sync(await this.#primary.commit(sql), time, Date.now());
  }
}
