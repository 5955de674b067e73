import { onTestFinished, vi } from 'vitest';
import { sleep } from '../../src/base/async.js';
import { Link } from '../../src/store/link.js';
import type { Store } from '../../src/store/store.js';

const CHUNK = 16 * 1024;

/** Until the test ends, every link measures as one near the store, however fast this machine is. */
export function pinNearLink(): void {
  const { end } = Link.prototype;
  const spy = vi.spyOn(Link.prototype, 'end').mockImplementation(function (this: Link, transfer) {
    end.call(this, transfer);
    Object.assign(this, { latency: 20, throughput: 100_000 });
  });
  onTestFinished(() => spy.mockRestore());
}

/**
 * `store` behind a line that all requests share. Replies take turns on it, or with `inOrder` each waits for those
 * before it. `line` may be changed at any time.
 */
export function behindLine(
  store: Store,
  line: { latency: number; bytesPerMs: number; inOrder?: boolean },
): Store {
  let freeAt = 0;
  const reserve = (bytes: number, from: number) => {
    freeAt = Math.max(freeAt, from) + bytes / line.bytesPerMs;
    return freeAt;
  };
  return {
    url: store.url,
    async *list(prefix, options) {
      await sleep(line.latency);
      yield* store.list(prefix, options);
    },
    async *read(object, options) {
      await sleep(line.latency, options.signal);
      let due = performance.now();
      if (line.inOrder) due = reserve(options.length, due) - options.length / line.bytesPerMs;
      for await (const bytes of store.read(object, options)) {
        for (let at = 0; at < bytes.length; at += CHUNK) {
          const chunk = bytes.subarray(at, at + CHUNK);
          due = line.inOrder ? due + chunk.length / line.bytesPerMs : reserve(chunk.length, due);
          if (due > performance.now()) await sleep(due - performance.now(), options.signal);
          yield chunk;
        }
      }
    },
  };
}
