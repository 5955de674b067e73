import { existsSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parseLink } from '../../src/console/state/link.js';
import { startDemo } from './process.js';

const folderOf = (replicaUrl: string) => new URL('.', replicaUrl);
const numberOf = (text = '') => Number(text.replaceAll(',', ''));

test.concurrent('the tour follows the writes, goes back before the accident, and cleans up', async (context) => {
  const demo = startDemo(context);
  const { code, stdout, stderr } = await demo.ended;
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout).not.toContain('\x1b');

  const txids = [...stdout.matchAll(/TXID ([0-9a-f]{16})/g)].map(([, txid]) => txid);
  const coffee = [...stdout.matchAll(/^ +Coffee +([\d,]+)/gm)].map(([, orders]) => numberOf(orders));
  const [pastTxid, pastCoffee] = [txids.pop(), coffee.pop()];
  expect(txids).toHaveLength(5);
  expect([pastTxid, ...txids]).toEqual([...new Set([pastTxid, ...txids])].sort());
  expect(coffee).toEqual([...new Set(coffee)].sort((a, b) => a - b));
  expect(pastCoffee).toBeGreaterThan(10 * Math.max(...coffee));
  expect(stdout).toMatch(/Z +insert +([\d,]+) .*\n.*Z +delete +\1 /);
  expect(existsSync(folderOf(await demo.replicaUrl()))).toBe(false);
});

test.concurrent('it ends in a console whose link is a dashboard, until Ctrl-C', async (context) => {
  const demo = startDemo(context, '--serve');
  const url = new URL(await demo.link());
  expect(url.hostname).toBe('127.0.0.1');
  expect(await (await fetch(url)).text()).toContain('console.js');

  const { panels } = await (
    await fetch(new URL(`dashboard?name=${parseLink(url.hash).dashboard}`, url))
  ).json();
  for (const panel of panels) expect(panel).toHaveProperty('rows.0');
  const { columns, rows } = panels[4];
  expect(columns).toEqual(['minute', 'category', 'revenue']);
  expect(rows.length).toBeGreaterThan(150);

  const folder = folderOf(await demo.replicaUrl());
  expect(existsSync(folder)).toBe(true);
  demo.child.kill('SIGINT');
  expect(await demo.ended).toMatchObject({ code: 0, stderr: '' });
  expect(existsSync(folder)).toBe(false);
});

test.concurrent.for([
  ['Ctrl-C', 'SIGINT'],
  ['a closed pipe', undefined],
] as const)('%s in the middle of the tour ends it quietly', async ([, signal], context) => {
  const demo = startDemo(context, '--serve');
  const folder = folderOf(await demo.replicaUrl());
  if (signal) demo.child.kill(signal);
  else demo.child.stdout.destroy();
  expect(await demo.ended).toMatchObject({ code: 0, stderr: '' });
  expect(existsSync(folder)).toBe(false);
});

test.concurrent.for([[['--port', 'http']], [['--forever']]])(
  '%s is refused in a line',
  async ([args = []], context) => {
    const { code, stdout, stderr } = await startDemo(context, ...args).ended;
    expect({ code, stdout }).toEqual({ code: 1, stdout: '' });
    expect(stderr).toMatch(new RegExp(`^demo: .*${args[0]}.*\n$`));
  },
);
