// Opens a replica, reads the newest state and then the state at each of `times`, and prints each step.
import { now, readJob } from './common.mjs';

const job = readJob();
const { open } = await import(job.library);
const steps = [];

async function step(reach) {
  const begin = now();
  const handle = await reach();
  const rows = await handle.all(job.sql);
  steps.push({ begin, end: now(), rows: rows.map(Object.values) });
  return handle;
}

const db = await step(() => open(job.url));
for (const time of job.times) await (await step(() => db.at(time))).close();
await db.close();
console.log(JSON.stringify(steps));
