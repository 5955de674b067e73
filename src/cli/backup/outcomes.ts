import type { Outcome } from '../../directory/api.js';
import { describeFailure } from '../directory.js';
import { plural } from '../output/units.js';
import { printError } from '../report.js';
import { printJsonItems } from './lists.js';
import type { BackupTask } from './task.js';

/** Reports the databases that failed, and gives the results of the rest to print. In JSON it prints all of them itself. */
export async function* successes<T extends object>(
  task: BackupTask,
  outcomes: AsyncIterable<Outcome<T>>,
  format: 'text' | 'json',
): AsyncGenerator<T & { database: string }, void> {
  let [count, failures] = [0, 0];
  async function* reported() {
    for await (const outcome of outcomes) {
      const { database } = outcome;
      count++;
      if (outcome.ok) yield { database, ...outcome.value };
      else {
        failures++;
        process.exitCode = 1;
        await task.flush();
        printError(outcome.error, database);
        if (format === 'json') yield { database, error: describeFailure(outcome.error) };
      }
    }
  }
  if (format === 'json') await printJsonItems(task, reported(), format);
  else for await (const result of reported()) if (!('error' in result)) yield result;
  await (failures > 0
    ? task.note(`litetap: ${failures} of ${plural(count, 'database')} failed`)
    : task.flush());
}
