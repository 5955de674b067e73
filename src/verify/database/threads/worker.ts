// A worker thread that checks parts of a database, one job at a time.
import { type MessagePort, parentPort, receiveMessageOnPort, workerData } from 'node:worker_threads';
import { ignore } from '../../../base/async.js';
import { LitetapError, messageOf, toLitetapError } from '../../../base/errors.js';
import { sendError } from '../../../engine/protocol.js';
import { ImportGate } from '../../../platform/node/import-gate.js';
import type { SqlValue } from '../../../sqlite/values.js';
import { FindingList } from '../findings.js';
import { LocalSqlite } from '../sql/connection.js';
import { PageStates } from '../structure/page-states.js';
import { Jobs } from './jobs.js';
import type { Answer, JobResult, Opening, Report, Request, WorkerData } from './protocol.js';
import { Setup, type SetupCall } from './setup.js';

const { memoryLimit, importGate, answers, answered } = workerData as WorkerData;
const port = parentPort as MessagePort;
const report = (message: Report) => port.postMessage(message);

let loading: Promise<LocalSqlite> | undefined;
let current: Promise<Jobs> | undefined;
let queue = Promise.resolve();

/** Most workers never need it. */
function sqlite(): Promise<LocalSqlite> {
  loading ??= LocalSqlite.load(memoryLimit);
  return loading;
}

function callBack(call: SetupCall): SqlValue {
  Atomics.store(answered, 0, 0);
  report({ type: 'call', ...call });
  while (Atomics.load(answered, 0) === 0) Atomics.wait(answered, 0, 0);
  const answer = receiveMessageOnPort(answers)?.message as Answer;
  if ('failure' in answer) throw new LitetapError('SQL_ERROR', answer.failure);
  return answer.value;
}

async function importSetup(url: string): Promise<Setup> {
  const { default: hook } = await new ImportGate(importGate).import(url).catch((cause: unknown) => {
    throw new LitetapError('INVALID_ARGUMENT', `the setup hook failed: ${messageOf(cause)}`, { cause });
  });
  if (typeof hook === 'function') return Setup.record((connection) => hook(connection));
  throw new LitetapError('INVALID_ARGUMENT', `the setup module ${url} must export a function as its default`);
}

async function open({ file, states, setup }: Opening): Promise<Jobs> {
  const defined = typeof setup === 'string' ? await importSetup(setup) : Setup.remote(setup, callBack);
  return new Jobs(file, new PageStates(states), defined, sqlite);
}

async function handle(request: Request): Promise<void> {
  if (request.type === 'open') {
    current = open(request);
    // Each job reports the failure.
    await current.catch(ignore);
  } else if (request.type === 'close') {
    await current?.then((jobs) => jobs.close(), ignore);
    if (loading) (await loading).callbacks.length = 0;
    current = undefined;
  } else {
    try {
      const jobs = await (current as Promise<Jobs>);
      const found = new FindingList();
      const value: JobResult['value'] = await Reflect.apply(jobs[request.name], jobs, [
        found,
        ...request.args,
      ]);
      report({ type: 'done', value, findings: { faults: found.faults, unchecked: found.unchecked } });
    } catch (error) {
      report({ type: 'failed', error: sendError(toLitetapError(error, 'WORKER_FAILED')) });
    }
  }
}

port.on('message', (request: Request) => {
  queue = queue.then(() => handle(request));
});
