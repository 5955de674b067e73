// The slow S3's process. It shares the machine with what is being measured, so it does little: no
// signature checks, listings from memory, and bodies through a few reused buffers.
import { once } from 'node:events';
import { closeSync, openSync, readdirSync, readFileSync, readSync } from 'node:fs';
import { createServer } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import { createServer as createTcpServer } from 'node:net';
import { extname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { listing, objects, serve } from './s3-objects.mjs';
import { BUCKET, LINES, now } from './slow-s3.mjs';

const CHUNK = 256 * 1024;
/** Replies take turns on a shared line, this much at a time. */
const SHARED_CHUNK = 16 * 1024;
const KEEP_ALIVE = { keepAliveTimeout: 120_000 };
const spareBuffers = [];
const log = [];
const PAGE_TYPES = { '.html': 'text/html', '.js': 'text/javascript', '.wasm': 'application/wasm' };
const pageFiles = new Map();

/** Timers count whole milliseconds and may fire early; a reply never does. */
async function until(time) {
  while (now() < time) await sleep(time - now());
}

/** When `length` bytes that are ready at `time` will have crossed the line. */
function cross(line, time, length) {
  if (!line.shared) return time + length / line.bytesPerMs;
  line.freeAt = Math.max(line.freeAt ?? 0, time) + length / line.bytesPerMs;
  return line.freeAt;
}

async function sendXml(response, entry, status, body) {
  const { line } = response;
  const length = Buffer.byteLength(body);
  await until(entry.start + line.latencyMs);
  await until(cross(line, entry.start + line.latencyMs, length));
  entry.bytes = length;
  entry.end = now();
  response.writeHead(status, { 'content-type': 'application/xml', 'content-length': length }).end(body);
}

function sendError(response, entry, status, code) {
  return sendXml(response, entry, status, `<Error><Code>${code}</Code><Message>${code}</Message></Error>`);
}

/** Each chunk leaves when its last byte would have arrived. */
async function sendBody(response, entry, path, from, to) {
  const closed = new Promise((resolve) => response.once('close', resolve));
  const file = openSync(path, 'r');
  const { line } = response;
  const chunk = line.shared ? SHARED_CHUNK : CHUNK;
  let due = entry.start + line.latencyMs;
  if (line.shared) await until(due);
  for (let offset = from; offset < to && !response.destroyed; offset += chunk) {
    const length = Math.min(chunk, to - offset);
    // A reader that paused gets one round trip's worth at once, as from a TCP window, and no more.
    due = cross(line, Math.max(due, now() - line.latencyMs), length);
    await until(due);
    if (response.destroyed) break;
    const buffer = spareBuffers.pop() ?? Buffer.allocUnsafeSlow(CHUNK);
    readSync(file, buffer, 0, length, offset);
    entry.bytes += length;
    if (offset + length === to) entry.end = now();
    await Promise.race([closed, new Promise((sent) => response.write(buffer.subarray(0, length), sent))]);
    spareBuffers.push(buffer);
  }
  closeSync(file);
  entry.end ??= now();
  response.end();
}

function byteRange(header, size) {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/.exec(header ?? '') ?? [];
  if (first) return [Number(first), last ? Math.min(Number(last) + 1, size) : size];
  return [last ? Math.max(size - Number(last), 0) : 0, size];
}

async function answer(line, request, response) {
  response.line = line;
  const { range, 'if-match': expected } = request.headers;
  const [path, query] = request.url.split('?');
  if (pageFiles.has(path))
    return response.writeHead(200, { 'content-type': PAGE_TYPES[extname(path)] }).end(pageFiles.get(path));
  const key = decodeURIComponent(path.slice(BUCKET.length + 2));
  const entry = { kind: request.method, key, range, start: now(), end: undefined, bytes: 0 };
  log.push(entry);

  if (request.method !== 'GET' && request.method !== 'HEAD') {
    return sendError(response, entry, 403, 'AccessDenied');
  }
  if (path.split('/')[1] !== BUCKET) return sendError(response, entry, 404, 'NoSuchBucket');
  if (key === '') {
    const parameters = new URLSearchParams(query);
    entry.kind = 'LIST';
    entry.key = parameters.get('prefix') ?? '';
    // A listing shows the bucket as it was half a round trip after the question.
    await until(entry.start + line.latencyMs / 2);
    return sendXml(response, entry, 200, listing(parameters));
  }

  const object = objects.get(key);
  if (!object) return sendError(response, entry, 404, 'NoSuchKey');
  if (expected && expected !== object.headers.etag) {
    return sendError(response, entry, 412, 'PreconditionFailed');
  }
  const [from, to] = byteRange(range, object.size);
  if (from >= to) return sendError(response, entry, 416, 'InvalidRange');
  response.writeHead(range ? 206 : 200, {
    ...object.headers,
    'content-length': to - from,
    ...(range && { 'content-range': `bytes ${from}-${to - 1}/${object.size}` }),
  });
  if (request.method === 'GET') return sendBody(response, entry, object.path, from, to);
  await until(entry.start + line.latencyMs);
  entry.end = now();
  response.end();
}

async function listen(server) {
  await once(server.listen({ host: '127.0.0.1', port: 0, backlog: 4096 }), 'listening');
  return server.address().port;
}

/** Here a new connection costs two round trips, as TCP's and TLS 1.3's handshakes do. */
function listenWithTls(folder) {
  const [key, cert] = ['key.pem', 'cert.pem'].map((name) => readFileSync(join(folder, name)));
  const secure = createHttpsServer({ key, cert, ...KEEP_ALIVE }, answer.bind(null, LINES.tls));
  return listen(
    createTcpServer({ pauseOnConnect: true, noDelay: true }, async (socket) => {
      socket.on('error', () => socket.destroy());
      await sleep(2 * LINES.tls.latencyMs);
      secure.emit('connection', socket);
    }),
  );
}

const methods = {
  serve,
  servePage(folder) {
    for (const name of readdirSync(folder)) pageFiles.set(`/${name}`, readFileSync(join(folder, name)));
  },
  listenWithTls,
  requests: (from, to) =>
    log
      .filter((entry) => entry.start >= from && entry.start < to)
      .map((entry) => ({ ...entry, end: entry.end ?? now() })),
};

process.on('message', async ({ method, args }) => process.send({ result: await methods[method](...args) }));
process.on('disconnect', () => process.exit());
const listenOn = (line) => listen(createServer(KEEP_ALIVE, answer.bind(null, line)));
process.send({ near: await listenOn(LINES.near), slow: await listenOn(LINES.slow) });
