// Starts the demo's parts and stops them again, however it ends.
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { Shop } from './shop.mjs';
import { bold, dim, say } from './terminal.mjs';
import { tour } from './tour.mjs';

const DASHBOARD = fileURLToPath(new URL('shop.yml', import.meta.url));
/** The shop sells every second, so a minute of silence means that it has stopped. */
const MAX_AGE = 60_000;

function invite(serverUrl, replicaUrl) {
  say(bold('3. Try it yourself'), 'The shop is still selling. Open its dashboard:', '');
  say(new URL('#dashboard=shop', serverUrl).href, '');
  say('Can you get the coffee orders back? Start at "What happened?".', '');
  say('There is a shell too, for another terminal:', '', `  node dist/cli/main.js shell ${replicaUrl}`, '');
  say(dim('Ctrl-C stops the shop and removes its replica.'));
}

/** Aborts on Ctrl-C, on a request to stop, and when the terminal or the reader of a pipe goes away. */
function interruption() {
  const controller = new AbortController();
  const stop = () => controller.abort();
  for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(name, stop);
  process.stdout.on('error', stop);
  return controller;
}

export async function runDemo(options) {
  const ending = interruption();
  const { signal } = ending;
  const folder = await mkdtemp(join(tmpdir(), 'litetap-demo-'));
  const replicaUrl = pathToFileURL(join(folder, 'shop.db')).href;
  let shop;
  let selling;
  let server;
  try {
    say(dim('Opening a small shop, with a month of orders and an hour of replica history…'));
    shop = await Shop.open(join(folder, 'shop.db'));
    selling = shop.keepSelling(signal).finally(() => ending.abort());
    // Awaited below, which reports its failure.
    selling.catch(() => {});
    await tour(replicaUrl, shop.accident, signal);
    if (!options.serve) return say('Run `npm run demo` in a terminal to go on to the web console.');
    const { serve } = await import('../dist/server/serve.js');
    server = await serve(replicaUrl, { port: options.port, dashboards: [DASHBOARD], maxAge: MAX_AGE });
    invite(server.url, replicaUrl);
    if (!signal.aborted) await once(signal, 'abort');
  } catch (error) {
    if (!signal.aborted) throw error;
  } finally {
    ending.abort();
    await Promise.allSettled([server?.close(), selling]);
    await rm(folder, { recursive: true, force: true });
    await shop?.close();
    await selling;
  }
}
