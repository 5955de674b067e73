// Times as people type them.
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { hasCode } from '../../src/base/errors.js';
import { parsePoint, warningOf } from '../../src/base/point.js';
import { mutationsOf, seed } from '../support/mutations.js';
import { failure } from '../support/reader.js';

/** A Monday, the day after clocks went forward in New York. */
const NOW = Date.parse('2025-03-10T03:30:00Z');

const ACCEPTED = {
  '2025-03-09T14:05:00Z': '2025-03-09T14:05:00Z',
  '2025-03-09T14:05:06.5Z': '2025-03-09T14:05:06.500Z',
  '2025-03-09T14:05:06.123999999Z': '2025-03-09T14:05:06.123Z',
  '2025-03-09T14:05:06+05:30': '2025-03-09T08:35:06Z',
  '2025-03-09T14:05:06': '2025-03-09T14:05:06Z',
  '2025-03-09': '2025-03-09T00:00:00Z',
  '2025-03-09 14:05': '2025-03-09T14:05:00Z',
  '2025-03-09 02:30': '2025-03-09T02:30:00Z',
  '2025-03-09 14:05 UTC': '2025-03-09T14:05:00Z',
  '2025-03-09 14:05 -08:00': '2025-03-09T22:05:00Z',
  '2025-03-09 14:05 +0200': '2025-03-09T12:05:00Z',
  '2024-02-29 00:00': '2024-02-29T00:00:00Z',
  'Sun, 09 Mar 2025 14:05:06 GMT': '2025-03-09T14:05:06Z',
  '9 March 2025 14:05': '2025-03-09T14:05:00Z',
  '9 March 2025 02:30': '2025-03-09T02:30:00Z',
  '9 March 2025 14:05 +02:00': '2025-03-09T12:05:00Z',
  '9 March 2025 12:00': '2025-03-09T12:00:00Z',
  '9 March 2025': '2025-03-09T00:00:00Z',
  '1741529106': '2025-03-09T14:05:06Z',
  '1741529106123': '2025-03-09T14:05:06.123Z',
  yesterday: '2025-03-09T03:30:00Z',
  'an hour ago': '2025-03-10T02:30:00Z',
  '10m ago': '2025-03-10T03:20:00Z',
  '5 minutes ago': '2025-03-10T03:25:00Z',
  '1 hour 30 minutes ago': '2025-03-10T02:00:00Z',
  '2 days ago': '2025-03-08T03:30:00Z',
  '1 month ago': '2025-02-10T03:30:00Z',
};

describe.each(['UTC', 'America/New_York', 'Asia/Kathmandu'])('on a machine in %s', (zone) => {
  beforeAll(() => void vi.stubEnv('TZ', zone));
  afterAll(() => void vi.unstubAllEnvs());

  test.each(Object.entries(ACCEPTED))('%s is %s, in any case and with stray spaces', async (text, time) => {
    for (const typed of [text, text.toUpperCase(), ` \t${text.toLowerCase().replaceAll(' ', '  ')} \n`]) {
      const target = await parsePoint(typed, {}, NOW);
      expect(target.kind === 'time' && new Date(target.time), typed).toEqual(new Date(time));
    }
  });

  test('last friday falls on that day in UTC', async () => {
    const target = await parsePoint('Last Friday', {}, NOW);
    expect(target.kind === 'time' && new Date(target.time).toISOString()).toMatch(/^2025-03-07/);
  });
});

async function timeOf(text: string, now: string, timeZone?: string): Promise<Date | false> {
  const target = await parsePoint(text, { timeZone }, Date.parse(now));
  return target.kind === 'time' && new Date(target.time);
}

describe.each(['UTC', 'America/New_York', 'Pacific/Auckland'])('on a machine in %s', (machine) => {
  beforeAll(() => void vi.stubEnv('TZ', machine));
  afterAll(() => void vi.unstubAllEnvs());

  test.each([
    ['friday 3pm', '2025-03-07T15:00Z'],
    ['thursday', '2025-03-06T12:00Z'],
    ['sat 02:30', '2025-03-08T02:30Z'],
    ['sunday 02:30', '2025-03-09T02:30Z'],
    ['wednesday 9am', '2025-03-12T09:00Z'],
    ['wednesday 3pm', '2025-03-05T15:00Z'],
    ['3pm on friday', '2025-03-07T15:00Z'],
    ['3pm', '2025-03-11T15:00Z'],
    ['09:59', '2025-03-12T09:59Z'],
    ['10:00', '2025-03-12T10:00Z'],
    ['10:00:01', '2025-03-11T10:00:01Z'],
    ['noon', '2025-03-11T12:00Z'],
    ['midnight', '2025-03-12T00:00Z'],
    ['11:30 +02:00', '2025-03-12T09:30Z'],
    ['11pm PST', '2025-03-12T07:00Z'],
    ['12 March', '2025-03-12T00:00Z'],
    ['12 March 3pm', '2024-03-12T15:00Z'],
    ['April 1', '2024-04-01T00:00Z'],
    ['October 5 14:05', '2024-10-05T14:05Z'],
    ['June', '2024-06-01T00:00Z'],
    ['29 Feb', '2024-02-29T00:00Z'],
    ['today 3pm', '2025-03-12T15:00Z'],
    ['this friday 3pm', '2025-03-14T15:00Z'],
  ])('on Wednesday 12 March at 10:00, %s is %s', async (text, time) => {
    expect(await timeOf(text, '2025-03-12T10:00Z')).toEqual(new Date(time));
  });

  test.each([
    ['America/New_York', '2025-03-09 14:05', '2025-03-09T18:05Z'],
    ['America/New_York', '2025-03-08 14:05', '2025-03-08T19:05Z'],
    ['America/New_York', '2025-03-09', '2025-03-09T05:00Z'],
    ['America/New_York', '9 March 2025', '2025-03-09T05:00Z'],
    ['America/New_York', '2024-11-03 01:30', '2024-11-03T05:30Z'],
    ['America/New_York', 'friday 3pm', '2025-03-07T20:00Z'],
    ['America/New_York', 'yesterday 3pm', '2025-03-08T20:00Z'],
    ['America/New_York', '11pm', '2025-03-10T03:00Z'],
    ['America/New_York', '2025-03-09T14:05Z', '2025-03-09T14:05Z'],
    ['America/New_York', '2025-03-09 14:05 +00:00', '2025-03-09T14:05Z'],
    ['America/New_York', '9 March 2025 14:05 UTC', '2025-03-09T14:05Z'],
    ['America/New_York', '1741529106', '2025-03-09T14:05:06Z'],
    ['America/New_York', '2 days ago', '2025-03-08T03:30Z'],
    ['America/New_York', 'half an hour ago', '2025-03-10T03:00Z'],
    ['asia/kathmandu', '2025-03-09 14:05', '2025-03-09T08:20Z'],
    ['Pacific/Auckland', 'monday 9am', '2025-03-09T20:00Z'],
    ['Europe/Berlin', '2024-10-27 02:30', '2024-10-27T00:30Z'],
    ['Asia/Beirut', '2024-03-31', '2024-03-30T22:00Z'],
  ])('in %s, %s is %s', async (zone, text, time) => {
    expect(await timeOf(text, '2025-03-10T03:30Z', zone)).toEqual(new Date(time));
  });

  test('local is the zone of the machine', async () => {
    expect(await timeOf('2025-01-09 14:05', '2025-03-10', 'local')).toEqual(new Date(2025, 0, 9, 14, 5));
  });
});

test.each(['2025-03-09 02:30', '9 March 2025 02:30'])(
  '%s is refused where the clocks skip it',
  async (text) => {
    const { message } = await failure(parsePoint(text, { timeZone: 'America/New_York' }, NOW));
    expect(message).toContain('does not exist in America/New_York');
  },
);

test.each(['Mars/Olympus', '', 5, null])('the time zone %j is refused', async (timeZone) => {
  const error = await failure(parsePoint('latest', { timeZone: timeZone as string }));
  expect(error).toMatchObject({
    code: 'INVALID_ARGUMENT',
    message: expect.stringMatching(/not a time zone/),
  });
});

test('a time still to come carries a warning with both times', async () => {
  expect(warningOf(await parsePoint('2025-03-10 05:00', {}, NOW))).toBe(
    '2025-03-10T05:00:00.000Z is in the future (it is now 2025-03-10T03:30:00.000Z), so this is the newest state so far; times without a zone are read as UTC',
  );
  expect(warningOf(await parsePoint(new Date(NOW + 60_000), {}, NOW))).toContain('in the future');
  expect(warningOf(await parsePoint('2025-03-10 05:00', { timeZone: 'Asia/Tokyo' }, NOW))).toBeUndefined();
  expect(warningOf(await parsePoint('now', {}, NOW))).toBeUndefined();
});

test('latest, a TXID and a Date are points too', async () => {
  expect(await parsePoint(' LATEST ')).toEqual({ kind: 'latest' });
  expect(await parsePoint('txid:10')).toEqual({ kind: 'txid', txid: 16n });
  expect(await parsePoint('TXID:FFFFFFFFFFFFFFFF')).toEqual({ kind: 'txid', txid: 2n ** 64n - 1n });
  expect(await parsePoint(new Date(NOW))).toEqual({ kind: 'time', time: NOW });
});

test.each([
  ['yesterday or so', /only "yesterday"/],
  ['before the deploy on 9 March 2025', /only /],
  ['2025-03-09 14:05 please', /only /],
  ['5 minutes agoo', /only |no date/],
  ['2025-02-30', /not exist/],
  ['2025-02-29T10:00:00Z', /not exist/],
  ['2025-13-01 10:00', /not exist/],
  ['2025-03-09 25:00', /not exist/],
  ['31 April 2025 10:00', /exist|only /],
  ['04/05/2025', /month/],
  ['04/05/2025 10:00', /month/],
  ['4.5.2025', /month/],
  ['10 minutes', /ago/],
  ['2 months', /ago/],
  ['42', /txid/],
  ['', /time/],
  ['99999999999 weeks ago', /range/],
  ['1 '.repeat(101), /longer/],
])('%s is refused, with the cause', async (text, cause) => {
  const error = await failure(parsePoint(text, {}, NOW));
  expect(error.code).toBe('INVALID_TIME');
  expect(error.message).toMatch(cause);
});

test.each(['txid:', 'txid:0', 'txid:-1', 'txid:xyz', `txid:1${'0'.repeat(16)}`])(
  '%s is refused',
  async (text) => {
    expect((await failure(parsePoint(text))).message).toContain('not a TXID');
  },
);

test('an invalid Date is refused', async () => {
  expect(await failure(parsePoint(new Date(Number.NaN)))).toMatchObject({ code: 'INVALID_TIME' });
});

test('any time that we print parses back to itself', async () => {
  const dates = fc.date({ min: new Date(0), max: new Date('9999-12-31'), noInvalidDate: true });
  const property = fc.asyncProperty(dates, async (date) => {
    expect(await parsePoint(date.toISOString(), {}, date.getTime())).toEqual({
      kind: 'time',
      time: date.getTime(),
    });
  });
  await fc.assert(property, { seed, numRuns: 300 });
});

test('mutated text is refused or gives a real date', async () => {
  const valid = [...Object.keys(ACCEPTED), 'txid:00000000000000ff'];
  const garbled = fc.oneof(...valid.map((text) => mutationsOf(Buffer.from(text)))).map(String);
  const word = fc.constantFrom(
    ...valid.flatMap((text) => text.split(' ')),
    '9'.repeat(30),
    '-',
    'in',
    'years',
  );
  const shuffled = fc.array(word, { minLength: 1, maxLength: 6 }).map((words) => words.join(' '));
  const property = fc.asyncProperty(fc.oneof(garbled, shuffled), async (text) => {
    const target = await parsePoint(text, {}, NOW).catch((error) => {
      if (!hasCode(error, 'INVALID_TIME', 'INVALID_ARGUMENT')) throw error;
    });
    if (target?.kind === 'time') expect(new Date(target.time).getTime()).toBe(target.time);
  });
  await fc.assert(property, { seed, numRuns: 3000 });
});
