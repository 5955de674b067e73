import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { readEvents } from '../../src/console/http/request.js';
import { textOf } from '../../src/console/result/values.js';
import { formatLink, parseLink } from '../../src/console/state/link.js';

// The page names its saved token after its path.
vi.hoisted(() => vi.stubGlobal('location', { pathname: '/' }));

test('a link gives back what was put in it', () => {
  const text = fc.string({ unit: 'binary', minLength: 1 });
  const links = fc.record({
    database: fc.option(text, { nil: undefined }),
    sql: text,
    at: fc.constantFrom(undefined, 'txid:00000000000000ff', '2025-03-09 14:05 +02:00'),
    view: fc.constantFrom('table', 'line', 'bars'),
    live: fc.boolean(),
  });
  const roundTrip = fc.property(links, (link) => {
    expect(parseLink(new URL(formatLink(link), 'http://localhost/').hash)).toEqual(link);
  });
  fc.assert(roundTrip, { seed: 1 });
});

test('a link holds only what its page shows', () => {
  const link = parseLink('#sql=select+:id&:id=7&live=1&at=txid:5&from=txid:2&table=t&db=a');
  expect(link.parameters).toEqual({ ':id': '7' });
  const fieldsOf = (changes: object) => decodeURIComponent(formatLink({ ...link, ...changes }));
  expect(fieldsOf({})).toBe('#db=a&sql=select+:id&:id=7&at=txid:5&live=1');
  expect(fieldsOf({ dashboard: 'shop' })).toBe('#db=a&dashboard=shop&at=txid:5');
  expect(fieldsOf({ page: 'changes' })).toBe('#db=a&page=changes&from=txid:2&at=txid:5&table=t');
  expect(fieldsOf({ page: 'backup' })).toBe('#db=a&page=backup');
});

test('a damaged link opens with defaults', () => {
  expect(parseLink('#view=pie&live=maybe&at=Latest&sql=100%')).toEqual({
    sql: '100%',
    view: 'table',
    live: false,
  });
});

test('events are whole wherever the stream is cut, and an unfinished one is dropped', async () => {
  const bytes = Buffer.from(
    'event: result\nid: 1\ndata: "Kraków ☕"\n\n: comment\n\ndata: a\ndata: b\n\ndata: cut',
  );
  for (let cut = 0; cut <= bytes.length; cut++) {
    const events = [];
    const body = ReadableStream.from([bytes.subarray(0, cut), bytes.subarray(cut)]);
    for await (const event of readEvents(body)) events.push(event);
    expect(events).toEqual([
      { name: 'result', data: '"Kraków ☕"' },
      { name: 'message', data: 'a\nb' },
    ]);
  }
});

test('a blob is shown as a SQL literal, whole or just its start', () => {
  const blob = { $blob: Buffer.from('00ff10a0b0c0d0', 'hex').toString('base64') };
  expect(textOf(blob)).toBe("x'00ff10a0b0c0d0'");
  expect(textOf(blob, 3)).toBe("x'00ff10'");
});
