import { ignore } from '../../base/async.js';
import { LitetapError, messageOf } from '../../base/errors.js';
import { MEMORY_SPILL } from '../../base/temp-storage.js';
import type { Platform, WorkerPort, WorkerPortEvents } from '../../client/platform.js';
import type { WorkerSettings } from '../../engine/protocol.js';
import { FIRST_SLOT, KEEP, MEMORY_BYTES, SharedMemory, SLOT_COUNT } from '../../engine/shared-memory.js';
import { nextTask } from './next-task.js';
import type { FromWorker, ToWorker } from './protocol.js';

const NOT_LOADED =
  "litetap-worker.js did not load; check that it is served from the page's own origin, and that the Content-Security-Policy allows it";

export const BROWSER: Platform = {
  workers: 1,
  spill: MEMORY_SPILL,
  startWorker,
  yieldToLoop: nextTask,
};

// Bundlers find both files by these very expressions. scripts/bundles/browser.mjs makes them.
const wasmUrl = () => new URL('./litetap-sqlite.wasm', import.meta.url).href;

function createWorker(): Worker {
  try {
    return new Worker(new URL('./litetap-worker.js', import.meta.url), { type: 'module' });
  } catch (cause) {
    throw new LitetapError('UNSUPPORTED', `cannot start a Web Worker: ${messageOf(cause)}`, { cause });
  }
}

/** Sharing memory would take cross-origin isolation, so each side has a ring of pages and runs are copied over. */
function startWorker(settings: WorkerSettings, events: WorkerPortEvents): WorkerPort {
  const worker = createWorker();
  const memory = new SharedMemory(new ArrayBuffer(MEMORY_BYTES));
  const post = (message: ToWorker, transfer: Transferable[] = []) => worker.postMessage(message, transfer);
  worker.onmessage = ({ data }: MessageEvent<FromWorker>) =>
    data.type === 'crash' ? events.failed(`a worker failed: ${data.message}`) : events.report(data);
  worker.onerror = (event) => {
    event.preventDefault();
    events.failed(`a worker failed: ${event.message || NOT_LOADED}`);
  };
  worker.onmessageerror = () => events.failed("a worker's answer could not be read; memory may be short");
  post({ type: 'start', wasm: wasmUrl(), ...settings });

  return {
    memory,
    post,
    deliverPages(slotBytes) {
      const first = memory.control[FIRST_SLOT] as number;
      const end = first + (memory.control[SLOT_COUNT] as number);
      const bytes = memory.ring.slice(first * slotBytes, end * slotBytes);
      const keep = memory.control[KEEP] as number;
      post({ type: 'pages', first, keep, numbers: memory.slotPages.slice(first, end), bytes }, [
        bytes.buffer,
      ]);
    },
    reply: (reply) => post({ type: 'reply', reply }),
    cancel: (id) => post({ type: 'cancel', id }),
    setBusy: ignore,
    terminate: async () => worker.terminate(),
  };
}
