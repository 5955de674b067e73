// `litetap serve` under load. The clients run on the same machine, so they are kept as light as can be.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import * as format from '../harness/format.mjs';

const SECONDS = 5;
const TARGET_RATE = 3000;
/** Answers before measuring. Compiling takes most of the CPU until then, however long that takes. */
const WARM_UP = 15_000;
const POINT = 'SELECT * FROM orders WHERE id = ?';
/** A few milliseconds of work. */
const HEAVY =
  'SELECT min(id) AS id, count(DISTINCT customer_id) FROM orders WHERE id BETWEEN ?1 AND ?1 + 5000';

/** 2,000 keys in 100 places, so that their pages fit the cache. */
const warmKey = (i) => 1 + ((i * 37) % 100) * 5987 + (Math.floor(i / 100) % 20);

const query = (sql, key) => ({
  path: '/query',
  key,
  body: (id) => ({ sql, params: [id] }),
  answer: (reply) => reply.rows[0].id,
});

const LIBSQL = {
  path: '/v2/pipeline',
  key: warmKey,
  body: (id) => ({
    requests: [
      { type: 'execute', stmt: { sql: POINT, args: [{ type: 'integer', value: `${id}` }] } },
      { type: 'close' },
    ],
  }),
  answer: (reply) => Number(reply.results[0].response.result.rows[0][0].value),
};

const CASES = [
  {
    id: 'point',
    title: 'warm row by key',
    job: query(POINT, warmKey),
    clients: 64,
    warmUp: WARM_UP,
    rate: TARGET_RATE,
  },
  { id: 'libsql', title: 'the same by libSQL', job: LIBSQL, clients: 64, warmUp: WARM_UP },
  { id: 'saturated', title: 'heavy queries, 128 clients', job: query(HEAVY, () => 1), clients: 128 },
  {
    id: 'overload',
    title: 'the same, 2,048 clients',
    job: query(HEAVY, () => 1),
    clients: 2048,
    refuses: true,
  },
];

/** With its default settings, and its log going to a file. */
async function startServer(context, url, flags = []) {
  const log = join(context.scratch(), 'log');
  const file = openSync(log, 'w');
  const child = spawn(process.execPath, [context.cli, 'serve', url, '--port', '0', ...flags], {
    env: context.s3.env,
    stdio: ['ignore', 'ignore', file],
  });
  closeSync(file);
  const exited = once(child, 'exit');
  const proc = (name) => readFileSync(`/proc/${child.pid}/${name}`, 'utf8');
  for (; child.exitCode === null; await sleep(50)) {
    const port = /"listening","url":"http:\/\/[\d.]+:(\d+)/.exec(readFileSync(log, 'utf8'))?.[1];
    if (!port) continue;
    return {
      port: Number(port),
      cpuMs: () => {
        const [user, system] = proc('stat').split(') ')[1].split(' ').slice(11, 13);
        return 10 * (Number(user) + Number(system));
      },
      peakRss: () => 1024 * Number(/VmHWM:\s*(\d+)/.exec(proc('status'))[1]),
      stop: () => child.kill() && exited,
    };
  }
  throw new Error(`the server did not start:\n${readFileSync(log, 'utf8')}`);
}

/** One keep-alive connection. `node:http` would take as much of the machine as the server does. */
async function openClient(port) {
  const socket = connect({ port, host: '127.0.0.1', noDelay: true }).setEncoding('latin1');
  await once(socket, 'connect');
  let received = '';
  let waiting;
  socket.on('data', (text) => {
    received += text;
    const start = received.indexOf('\r\n\r\n') + 4;
    if (start < 4 || received.length < start + Number(/content-length: (\d+)/i.exec(received)[1])) return;
    waiting.resolve({ status: Number(received.slice(9, 12)), body: received.slice(start) });
    received = '';
  });
  socket.on('error', (error) => waiting?.reject(error));
  socket.on('close', () => waiting?.reject(new Error('the server closed a connection')));
  const post = (path, json) =>
    new Promise((resolve, reject) => {
      waiting = { resolve, reject };
      socket.write(
        `POST ${path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: ${json.length}\r\n\r\n${json}`,
      );
    });
  return { post, close: () => socket.destroy() };
}

/** Each client sends its next request as soon as it has an answer, or a second after a refusal, as it is told to. */
async function drive(clients, job, seconds) {
  const [answered, refused] = [[], []];
  const began = performance.now();
  const deadline = began + seconds * 1000;
  let sent = 0;
  const work = async (client, index) => {
    // Thousands of clients do not all come in one instant.
    if (clients.length > 256) await sleep((1000 * index) / clients.length);
    for (let start = performance.now(); start < deadline; start = performance.now()) {
      const id = job.key(sent++);
      const { status, body } = await client.post(job.path, JSON.stringify(job.body(id)));
      const isRefused = status === 503 && body.includes('BUSY');
      if (!isRefused && (status !== 200 || job.answer(JSON.parse(body)) !== id))
        throw new Error(`a wrong answer for key ${id}: ${status} ${body}`);
      (isRefused ? refused : answered).push(performance.now() - start);
      if (isRefused) await sleep(Math.max(0, Math.min(1000, deadline - performance.now())));
    }
  };
  await Promise.all(clients.map(work));
  return { answered, refused, seconds: (performance.now() - began) / 1000 };
}

const percentile = (times, share) => times.sort((a, b) => a - b)[Math.floor(share * (times.length - 1))];

async function measure(context, url, { job, clients: count, warmUp = 1 }) {
  const server = await startServer(context, url);
  const clients = [];
  try {
    while (clients.length < count) clients.push(await openClient(server.port));
    for (let done = 0; done < warmUp; ) {
      context.checkTime();
      done += (await drive(clients.slice(0, 64), job, 3)).answered.length;
    }
    const cpuBefore = server.cpuMs();
    const { answered, refused, seconds } = await drive(clients, job, SECONDS);
    return {
      rate: answered.length / seconds,
      median: percentile(answered, 0.5),
      p99: percentile(answered, 0.99),
      cpuMs: (server.cpuMs() - cpuBefore) / answered.length,
      refused: refused.length,
      refusalP99: percentile(refused, 0.99),
      peakRss: server.peakRss(),
    };
  } finally {
    for (const client of clients) client.close();
    await server.stop();
  }
}

const FLOOD_CLIENTS = 200;
const FLOOD_LIMIT = 10 ** 9;
/** Each is about 12 MB. */
const MANY_ROWS = 'SELECT * FROM orders LIMIT 60000';
const LONG_ROWS = 'SELECT id, hex(zeroblob(5000)) FROM orders LIMIT 1200';

/** By route, the path and the body of a request for a statement's result. */
const FLOODS = {
  query: (sql) => ['/query', { sql }],
  csv: (sql) => ['/query', { sql, format: 'csv' }],
  live: (sql) => ['/live', { sql }],
  pipeline: (sql) => ['/v2/pipeline', { requests: [{ type: 'execute', stmt: { sql } }, { type: 'close' }] }],
  cursor: (sql) => ['/v3/cursor', { batch: { steps: [{ stmt: { sql } }] } }],
  dashboard: (sql) => [`/dashboard?name=${sql === MANY_ROWS ? 'many' : 'long'}`],
  snapshot: () => ['/snapshot/1.db'],
};

/** All ask at once, and stay until each has its status. Gives how many were answered. */
async function flood(port, [path, body], { reads }) {
  const requests = Array.from({ length: FLOOD_CLIENTS }, () =>
    request({ port, host: '127.0.0.1', path, method: body ? 'POST' : 'GET', agent: false }),
  );
  try {
    const answer = async (sent) => {
      const [response] = await once(sent.end(body && JSON.stringify(body)), 'response');
      response.on('error', () => undefined);
      if (![200, 503, 504].includes(response.statusCode)) throw new Error(`${path}: ${response.statusCode}`);
      if (reads) response.resume();
      // libSQL gives a statement's error, such as a timeout, inside a short 200.
      return response.statusCode === 200 && Number(response.headers['content-length'] ?? Infinity) > 2 ** 20;
    };
    return (await Promise.all(requests.map(answer))).filter(Boolean).length;
  } finally {
    for (const sent of requests) sent.on('error', () => undefined).destroy();
  }
}

/** First come clients that never read their replies, and then clients that do. */
const floods = Object.entries(FLOODS).map(([route, ask]) => ({
  id: `flood-${route}`,
  async measure(context) {
    const flags = Object.entries({ many: MANY_ROWS, long: LONG_ROWS }).flatMap(([name, sql]) => {
      const file = join(context.scratch(), `${name}.yml`);
      writeFileSync(file, JSON.stringify({ panels: [{ sql }] }));
      return ['--dashboard', file];
    });
    const server = await startServer(context, (await context.dataset('shop')).url, [...flags, '--snapshots']);
    try {
      const idle = await flood(server.port, ask(MANY_ROWS), { reads: false });
      await sleep(500);
      const reading = await flood(server.port, ask(LONG_ROWS), { reads: true });
      return { route, idle, reading, peakRss: server.peakRss() };
    } finally {
      await server.stop();
    }
  },
}));

const loads = CASES.map((entry) => ({
  id: entry.id,
  async measure(context) {
    const { url } = await context.dataset('shop');
    const runs = Math.min(context.options.runs, 3);
    const run = await context.median(() => measure(context, url, entry), { key: 'rate', runs });
    return { id: entry.id, ...run };
  },
}));

const ROLE = { name: 'support', hide: ['customers.email', 'orders.details'] };
const ROLE_QUERY = 'SELECT id, status, total_cents FROM orders WHERE id = ?';
const MOST_ROLE_COST = 0.1;

/** In the library, where the share of the checks is the largest. The two take turns, so both meet the same noise. */
const roleCost = {
  id: 'role',
  async measure(context) {
    const { open } = await import(new URL('../index.js', pathToFileURL(context.cli)));
    const { url } = await context.dataset('shop');
    Object.assign(process.env, context.s3.env);
    const handles = [await open(url, { workers: 1 }), await open(url, { workers: 1, role: ROLE })];
    const times = [[], []];
    try {
      for (let round = 0; round < 200; round++) {
        const began = performance.now();
        for (let i = 0; i < 2000; i++) {
          const { id } = await handles[round % 2].get(ROLE_QUERY, [warmKey(i)]);
          if (id !== warmKey(i)) throw new Error(`a wrong answer for key ${warmKey(i)}`);
        }
        if (round >= 40) times[round % 2].push((performance.now() - began) / 2000);
      }
    } finally {
      await Promise.all(handles.map((db) => db.close()));
    }
    const [plain, withRole] = times.map((each) => percentile(each, 0.5));
    return { plain, withRole };
  },
};

export const cases = [...loads, ...floods, roleCost];

function row(run) {
  const entry = CASES.find(({ id }) => id === run.id);
  const [target, isMet] = entry.refuses
    ? ['refused, not queued', run.refused > 0]
    : [entry.rate && `≥ ${entry.rate.toLocaleString('en-US')} a second`, run.rate >= entry.rate];
  return {
    case: entry.id,
    load: entry.title,
    'answers a second': Math.round(run.rate).toLocaleString('en-US'),
    median: format.time(run.median),
    p99: format.time(run.p99),
    'CPU an answer': format.time(run.cpuMs),
    refused: run.refused && `${run.refused.toLocaleString('en-US')}, p99 ${format.time(run.refusalP99)}`,
    'peak memory': format.bytes(run.peakRss),
    target,
    result: target && format.verdict(isMet),
  };
}

const floodRow = ({ route, idle, reading, peakRss }) => ({
  route,
  'answered, of those that do not read': idle,
  'of those that do': reading,
  'peak memory': format.bytes(peakRss),
  target: `< ${format.bytes(FLOOD_LIMIT)}`,
  result: format.verdict(peakRss < FLOOD_LIMIT),
});

const roleRow = ({ plain, withRole }) => ({
  'no role': format.time(plain),
  'with a role': format.time(withRole),
  cost: `${(100 * (withRole / plain - 1)).toFixed(1)}%`,
  target: `≤ ${100 * MOST_ROLE_COST}%`,
  result: format.verdict(withRole <= (1 + MOST_ROLE_COST) * plain),
});

export const tables = (results) =>
  [
    { title: 'The server', rows: results.filter(({ rate }) => rate).map(row) },
    {
      title: 'What a role costs a warm row by key',
      rows: results.filter(({ withRole }) => withRole).map(roleRow),
    },
    {
      title: `The server's memory, when ${FLOOD_CLIENTS} clients each ask for 12 MB`,
      rows: results.filter(({ route }) => route).map(floodRow),
    },
  ].filter(({ rows }) => rows.length > 0);
