// Takes docs/console.png: the demo's dashboard. It needs Chromium.
import { spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { launchChromium, openPage } from '../test/support/chromium.mjs';

const inProject = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));

async function linkFrom(output) {
  for await (const line of createInterface(output)) if (line.startsWith('http:')) return line;
  throw new Error('the demo ended without a link to its console');
}

const browser = await launchChromium();
const demo = spawn(process.execPath, [inProject('demo/main.mjs'), '--serve'], {
  stdio: ['ignore', 'pipe', 'inherit'],
});
try {
  const { page } = await openPage(browser, await linkFrom(demo.stdout), {
    viewport: { width: 1300, height: 850 },
    reducedMotion: 'reduce',
    deviceScaleFactor: 2,
  });
  page.setDefaultTimeout(120_000);
  await page.locator('.chart canvas').first().waitFor();
  await page.getByText('Drag to go back in time').waitFor();
  await page.screenshot({ path: inProject('docs/console.png'), animations: 'disabled' });
} finally {
  demo.kill();
  await browser.close();
}
