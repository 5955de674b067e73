/** Resolves after `ms`, or at once when `signal` aborts. */
export function pause(ms: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const done = () => {
      clearTimeout(timer);
      signal.removeEventListener('abort', done);
      resolve();
    };
    const timer = setTimeout(done, signal.aborted ? 0 : ms);
    signal.addEventListener('abort', done);
  });
}

/** Runs `work` now and `ms` after each run, until `signal` aborts. A hidden tab asks nothing of the server. */
export async function repeat(ms: number, signal: AbortSignal, work: () => Promise<void>): Promise<void> {
  while (!signal.aborted) {
    const hidden = document.hidden;
    if (!hidden) await work();
    await pause(hidden ? 250 : ms, signal);
  }
}

/** Work of which only the newest counts: starting it again aborts what went before. */
export class Latest {
  #controller = new AbortController();

  start(): AbortSignal {
    this.stop();
    this.#controller = new AbortController();
    return this.#controller.signal;
  }

  stop(): void {
    this.#controller.abort();
  }
}
