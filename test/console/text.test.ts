import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readEvents } from '../../src/console/events.js';
import { formatLink, parseLink } from '../../src/console/link.js';
import { textOf } from '../../src/console/result/values.js';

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
