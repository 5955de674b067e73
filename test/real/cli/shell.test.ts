import { readFile, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ENDLESS, scratchFolder } from '../../cli/support.js';
import { fixture } from '../../support/fixtures.mjs';
import { KEYS, Terminal } from './terminal.js';

const shop = fixture('shop');
const MORE = '    ...> ';

async function startShell(history?: string): Promise<Terminal> {
  const LITETAP_HISTORY = history ?? join(await scratchFolder(), 'history');
  const shell = new Terminal(['shell', shop.url], { LITETAP_HISTORY });
  expect(await shell.shows('litetap> ')).toContain(`at TXID ${shop.latest.txid}`);
  return shell;
}

test('takes a statement over several lines, and outlives an error', async () => {
  const shell = await startShell();
  await shell.enter("select name, 'a;", MORE);
  await shell.enter(".b' as text from customers", MORE);
  expect(await shell.enter('where id = 7;')).toContain('Zoë Ångström  a;\\n.b\n');
  expect(await shell.enter('select nope;')).toContain('litetap: no such column: nope\n');
  expect(await shell.enter('delete from orders;')).toContain('litestream is a read only vfs');
  shell.type(KEYS.ctrlD);
  expect(await shell.exitCode).toBe(0);
});

test('runs every line of a paste', async () => {
  const shell = await startShell();
  shell.type('.mode ndjson\rselect 1\ras a;\rselect 2 as b;\r.quit\r');
  expect(await shell.shows('{"b":2}')).toContain('{"a":1}\n');
  expect(await shell.exitCode).toBe(0);
});

test('has dot commands', async () => {
  const shell = await startShell();
  expect(await shell.enter('.tables')).toContain('customer_totals\ncustomers\norders\n');
  expect(await shell.enter('.schema customers')).toContain('CREATE TABLE customers (');
  await shell.enter('.mode json');
  expect(await shell.enter('select 1 as one;')).toContain('[\n  {"one":1}\n]');
  expect(await shell.enter('.nope')).toContain('try .help');
});

test('completes with Tab', async () => {
  const shell = await startShell();
  // Keys that arrive together are a paste, in which a tab is only a tab.
  for (const [typed, completed] of [
    ['select count(*) > 0 as n from ORD', 'orders'],
    [' where customer_i', 'd'],
  ]) {
    shell.type(typed);
    await shell.shows(typed);
    shell.type('\t');
    await shell.shows(completed);
  }
  expect(await shell.enter(' = 7;')).toContain('n\n-\n1\n');
});

test('recalls a whole statement, in this session and the next', async () => {
  const history = join(await scratchFolder(), 'state/history');
  const first = await startShell(history);
  await first.enter('select 6 *', MORE);
  await first.enter('7 as answer;');
  expect(await first.enter(KEYS.up)).toContain('    42\n');
  first.type(KEYS.ctrlD);
  await first.exitCode;
  expect(await readFile(history, 'utf8')).toBe('select 6 * 7 as answer;\n');
  expect((await stat(history)).mode & 0o777).toBe(0o600);
  expect(await (await startShell(history)).enter(KEYS.up)).toContain('    42\n');
});

test('Ctrl-C drops what was typed, or cancels the statement and keeps the session', async () => {
  const shell = await startShell();
  await shell.enter('create temp table kept as select 6 * 7 as answer;');
  await shell.enter("select 'unfinished", MORE);
  shell.type(`and more${KEYS.ctrlC}`);
  await shell.shows('^C\n');
  await shell.shows('litetap> ');

  for (const endless of ['count(*)', 'i']) {
    shell.type(`select 'be' || 'gun'; ${ENDLESS} select ${endless} from n;${KEYS.enter}`);
    await shell.shows(endless === 'i' ? '2000\n' : 'begun');
    shell.type(KEYS.ctrlC);
    await shell.shows('cancelled\nlitetap> ');
    expect(await shell.enter('select * from kept;')).toContain('    42\n');
  }
});

test('the prompt shows the past and an open transaction', async () => {
  const shell = await startShell();
  const { txid, time } = shop.states[2];
  const past = `litetap @ ${time.replace('.000', '')}> `;
  expect(await shell.enter(`.at ${time}`, past)).toContain(`In the past: TXID ${txid}`);
  expect(await shell.enter('select litestream_txid();', past)).toContain(txid);
  expect(await shell.enter('.at 1999-01-01', past)).toContain('litetap: ');
  expect(await shell.enter('.at latest')).toContain(`Following the replica: TXID ${shop.latest.txid}`);
  await shell.enter(`pragma litestream_time = '${time}';`, past);
  await shell.enter("pragma litestream_time = 'latest';");
  await shell.enter('begin;', 'litetap*> ');
  await shell.enter('commit;');
});
