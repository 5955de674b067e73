// The parts of an export that run in the pool's workers.
import { receiveSetup, type SentSetup } from '../engine/job-setup.js';
import type { OpenJobs } from '../engine/jobs.js';
import { encodeRowGroup } from './parquet/row-group.js';
import { DatabaseWriter } from './sqlite/writer.js';
import { encodeText } from './text-rows.js';

const jobsWith = (writer: DatabaseWriter) => ({
  rowGroup: encodeRowGroup,
  text: encodeText,
  write: writer.write.bind(writer),
});

export type Jobs = ReturnType<typeof jobsWith>;
export type JobName = keyof Jobs;

const open: OpenJobs = async (setup, context) => {
  const writer = new DatabaseWriter(context, (await receiveSetup(setup as SentSetup, context)).definitions);
  const jobs = jobsWith(writer);
  return {
    run(request) {
      const { name, job } = request as { name: JobName; job: never };
      return jobs[name](job);
    },
    close: () => writer.close(),
  };
};
export default open;
