// `npm run demo`: a shop that keeps selling, its replica, a tour in the terminal, and then the web console.
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';

const USAGE = `Usage: npm run demo [-- OPTIONS]

  --once       exit after the tour (the default when the output is not a terminal)
  --serve      stay for the console even when the output is not a terminal
  --port PORT  the console's port (default: any free one)`;

const inProject = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));

function readOptions() {
  const flag = { type: 'boolean' };
  const { values } = parseArgs({
    options: { once: flag, serve: flag, help: flag, port: { type: 'string', default: '0' } },
  });
  if (!/^\d+$/.test(values.port) || Number(values.port) > 65535) {
    throw new Error('--port must be a number from 0 to 65535');
  }
  const serve = !values.once && Boolean(values.serve || process.stdout.isTTY);
  return { help: values.help, serve, port: Number(values.port) };
}

function buildIfNeeded() {
  if (!existsSync(inProject('node_modules'))) throw new Error('run `npm install` first');
  if (existsSync(inProject('dist/console/index.html'))) return;
  console.log('Building litetap…');
  execFileSync(process.execPath, [inProject('scripts/build.mjs')], { stdio: 'inherit' });
}

try {
  const options = readOptions();
  if (options.help) {
    console.log(USAGE);
  } else {
    buildIfNeeded();
    const { runDemo } = await import('./run.mjs');
    await runDemo(options);
  }
} catch (error) {
  console.error(`demo: ${error.message}`);
  process.exitCode = 1;
}
