import { getEventListeners } from 'node:events';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { sleep } from '../../src/base/async.js';
import { LitetapError } from '../../src/base/errors.js';
import {
  ReliableStore,
  type ReliableStoreOptions,
  type RequestTrace,
} from '../../src/store/reliable-store.js';
import type { ListOptions, ReadOptions, Store, StoreObject } from '../../src/store/store.js';
import { noise } from './conformance.js';
import { errorWith } from './helpers.js';

const BYTES = Uint8Array.from(noise(1000));
const FILE: StoreObject = { key: 'ltx/0/file', size: 1000, version: 'v1' };
const RANGE = { offset: 100, length: 200 };
const WANTED = BYTES.slice(100, 300);

const never = () => new Promise<never>(() => {});
const objects = (...keys: string[]) => keys.map((key) => ({ ...FILE, key }));
const slice = ({ offset, length }: ReadOptions, most = length) =>
  BYTES.subarray(offset, offset + Math.min(length, most));

/** A store whose reads are scripted by attempt, counted from 0. */
function reading(
  reply: (range: ReadOptions, attempt: number) => AsyncIterable<Uint8Array>,
  options?: ReliableStoreOptions,
) {
  const asked: (ReadOptions & { at: number })[] = [];
  const read: Store['read'] = (_, range) => reply(range, asked.push({ ...range, at: performance.now() }) - 1);
  return { asked, store: new ReliableStore({ url: 'test://store', async *list() {}, read }, options) };
}

function listing(reply: (attempt: number) => AsyncIterable<StoreObject[]>, more: Partial<Store> = {}) {
  let attempts = 0;
  return new ReliableStore({ url: 'test://store', list: () => reply(attempts++), async *read() {}, ...more });
}

async function* failing(error: unknown): AsyncGenerator<never> {
  yield await Promise.reject<never>(error);
}

async function* hanging(): AsyncGenerator<never> {
  yield await never();
}

/** The result or the error, after as much pretended time as that takes. */
async function outcome(work: Promise<unknown>): Promise<unknown> {
  const settled = work.catch((error: unknown) => error);
  await vi.runAllTimersAsync();
  return settled;
}

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

describe('a read', () => {
  test.each(['cut', 'short', 'stalled'])(
    'that is %s resumes at the byte reached, however often',
    async (fault) => {
      const { store, asked } = reading(async function* (range) {
        yield slice(range, 25);
        if (fault === 'cut') throw new Error('reset');
        if (fault === 'stalled') await never();
      });
      expect(await outcome(store.read(FILE, RANGE))).toEqual(WANTED);
      expect(asked.map(({ offset }) => offset)).toEqual([100, 125, 150, 175, 200, 225, 250, 275]);
      expect(store.counts).toMatchObject({ reads: 8, bytes: 200 });
    },
  );

  test('that is slow but steady is not a stall', async () => {
    const { store, asked } = reading(async function* ({ offset }) {
      for (let at = offset; at < 300; at += 50)
        yield await sleep(9000).then(() => BYTES.subarray(at, at + 50));
    });
    expect(await outcome(store.read(FILE, RANGE))).toEqual(WANTED);
    expect(asked).toHaveLength(1);
  });

  test('that only trickles comes to an end', async () => {
    const { store } = reading(async function* ({ offset }) {
      for (let at = offset; ; at++) yield await sleep(9000).then(() => BYTES.subarray(at, at + 1));
    });
    expect(await outcome(store.read(FILE, RANGE))).toEqual(errorWith('STORE_UNAVAILABLE', 'too slow'));
  });

  test('gives up on a store that ignores its signal, and tells it to stop', async () => {
    const { store, asked } = reading(hanging);
    expect(await outcome(store.read(FILE, RANGE))).toEqual(
      errorWith('STORE_UNAVAILABLE', 'no reply for 10000 ms (tried 5 times)'),
    );
    expect(asked.map(({ signal }) => signal?.aborted)).toEqual(Array(5).fill(true));
  });

  test('takes nothing from an attempt that it gave up on', async () => {
    const { store } = reading(async function* (range, attempt) {
      await sleep(attempt === 0 ? 12_000 : 5000);
      yield attempt === 0 ? new Uint8Array(50) : slice(range);
    });
    expect(await outcome(store.read(FILE, RANGE))).toEqual(WANTED);
  });

  test.each([1, 99])('keeps no byte of a reply that is too long (%i of them)', async (bad) => {
    const { store } = reading(async function* (range, attempt) {
      yield* attempt < bad ? [BYTES.subarray(0, 200), BYTES.subarray(200)] : [slice(range)];
    });
    expect(await outcome(store.read(FILE, RANGE))).toEqual(
      bad === 1 ? WANTED : errorWith('STORE_UNAVAILABLE', 'more than the range'),
    );
  });

  test('backs off for twice as long each time, with jitter', async () => {
    const cause = new Error('ECONNRESET');
    const waits = async () => {
      const { store, asked } = reading(() => failing(cause));
      expect(await outcome(store.read(FILE, RANGE))).toMatchObject({ code: 'STORE_UNAVAILABLE', cause });
      return asked.slice(1).map(({ at }, index) => Math.round(at - (asked[index]?.at ?? 0)));
    };
    const random = vi.spyOn(Math, 'random').mockReturnValue(0);
    expect(await waits()).toEqual([50, 100, 200, 400]);
    random.mockReturnValue(1);
    expect(await waits()).toEqual([100, 200, 400, 800]);
    random.mockRestore();
  });

  test.each(['FILE_MISSING', 'FILE_CHANGED', 'STORE_DENIED', 'STORE_MISCONFIGURED'] as const)(
    'does not retry %s',
    async (code) => {
      const error = new LitetapError(code, 'final');
      const { store } = reading(() => failing(error));
      expect(await outcome(store.read(FILE, RANGE))).toBe(error);
      expect(store.counts).toEqual({ lists: 0, reads: 1, bytes: 0, errors: 1 });
    },
  );

  test.each([
    [-1, 1],
    [0, 1001],
    [0.5, 1],
    [0, Number.NaN],
  ])('at %d of %d bytes is refused', async (offset, length) => {
    await expect(reading(hanging).store.read(FILE, { offset, length })).rejects.toEqual(
      errorWith('INVALID_ARGUMENT'),
    );
  });

  test('reports each attempt to a hook, which may throw', async () => {
    const traces: RequestTrace[] = [];
    const onRequest = (trace: RequestTrace) => {
      traces.push(trace);
      throw new Error('a careless hook');
    };
    const { store } = reading(
      async function* (range) {
        yield await sleep(7).then(() => slice(range, 150));
      },
      { onRequest },
    );
    expect(await outcome(store.read(FILE, RANGE))).toEqual(WANTED);
    const common = { operation: 'read', key: FILE.key, durationMs: 7 };
    expect(traces).toEqual([
      { ...common, bytes: 150, error: errorWith('STORE_UNAVAILABLE') },
      { ...common, bytes: 50 },
    ]);
  });
});

describe.each([
  ['waiting for the store', hanging],
  ['backing off', () => failing(new Error('reset'))],
])('while %s', (_, reply) => {
  test('a signal ends 50 reads at once, through one listener', async () => {
    const { store, asked } = reading(reply);
    const controller = new AbortController();
    const reads = Array.from({ length: 50 }, () =>
      store.read(FILE, { ...RANGE, signal: controller.signal }).catch((error) => error),
    );
    await vi.advanceTimersByTimeAsync(1);
    expect(getEventListeners(controller.signal, 'abort')).toHaveLength(1);
    controller.abort();
    expect(await Promise.all(reads)).toEqual(Array(50).fill(errorWith('ABORTED')));
    await expect(store.read(FILE, { ...RANGE, signal: controller.signal })).rejects.toEqual(
      errorWith('ABORTED'),
    );
    expect([asked.length, vi.getTimerCount()]).toEqual([50, 0]);
  });

  test('close() ends every call and leaves no timer', async () => {
    const close = vi.fn();
    const store = listing(reply, { close });
    const pending = store.list('').catch((error) => error);
    await vi.advanceTimersByTimeAsync(1);
    await Promise.all([store.close(), store.close()]);
    expect(await pending).toEqual(errorWith('CLOSED'));
    await expect(store.list('')).rejects.toEqual(errorWith('CLOSED'));
    expect([close.mock.calls.length, vi.getTimerCount()]).toEqual([1, 0]);
  });
});

describe('a listing', () => {
  test('is sorted, has each key once, and only those asked for', async () => {
    const store = listing(async function* () {
      yield* [objects('a/3', 'b/9', 'a/1'), objects('a/2', 'a/3')];
    });
    expect(await store.list('a/', { startAfter: 'a/1' })).toEqual(objects('a/2', 'a/3'));
    expect(store.counts.lists).toBe(2);
  });

  test('that fails half way starts again, and is never given in part', async () => {
    const store = listing(async function* (attempt) {
      yield objects(attempt === 0 ? 'deleted' : 'a');
      if (attempt === 0) await never();
      if (attempt === 1) throw new Error('reset');
      yield objects('b');
    });
    expect(await outcome(store.list(''))).toEqual(objects('a', 'b'));
  });

  describe.each(['list', 'folders'] as const)('by %s() that arrives bit by bit', (method) => {
    function arriving(parts: number, bytes: number) {
      async function arrive({ onProgress }: ListOptions = {}) {
        for (let part = 0; part < parts; part++) await sleep(9000).then(() => onProgress?.(bytes));
      }
      return listing(hanging, {
        async *list(_, options) {
          yield await arrive(options).then(() => objects('a'));
        },
        folders: (_, options) => arrive(options).then(() => ['a']),
      });
    }

    test('is no stall, however long it takes', async () => {
      const store = arriving(100, 20_000);
      expect(await outcome(store[method](''))).toEqual(method === 'list' ? objects('a') : ['a']);
      expect(store.counts).toMatchObject({ lists: 1, errors: 0 });
    });

    test('comes to an end if it only trickles', async () => {
      const store = arriving(Number.POSITIVE_INFINITY, 1);
      expect(await outcome(store[method](''))).toEqual(errorWith('STORE_UNAVAILABLE', 'too slow'));
    });
  });

  test('stops at the limit without reading the rest', async () => {
    let pages = 0;
    const store = listing(async function* () {
      for (;;) yield objects(`a${pages}`, `b${pages++}`);
    });
    await expect(store.list('', { limit: 6 })).rejects.toEqual(errorWith('LIMIT_EXCEEDED', 'more than 6'));
    expect(pages).toBe(4);
  });

  test('that never ends is refused', async () => {
    const store = listing(async function* () {
      for (;;) yield objects('a');
    });
    await expect(store.list('')).rejects.toEqual(errorWith('LIMIT_EXCEEDED', 'never ends'));
  });

  test('of folders is retried, or worked out for a store that has none', async () => {
    const folders = vi.fn().mockRejectedValueOnce(new Error('reset')).mockResolvedValue(['b', 'a']);
    expect(await outcome(listing(hanging, { folders }).folders(''))).toEqual(['a', 'b']);
    const flat = listing(async function* () {
      yield objects('eu/b/0000/x', 'eu/a/ltx/0/x', 'eu/a/ltx/0/y', 'eu/file');
    });
    expect(await flat.folders('eu/')).toEqual(['a', 'b']);
  });
});

test.each([{ attempts: 0 }, { stallTimeout: Number.NaN }, { backoff: -1 }])('%o is refused', (retry) => {
  expect(() => reading(hanging, { retry })).toThrow(errorWith('INVALID_ARGUMENT', 'retry.'));
});
