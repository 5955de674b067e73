// Brings the user's `setup` hook to a group of jobs. A module is imported in each worker, and a function stays on the
// caller's thread, where the jobs call it.
import type { SetupConnection } from '../sql/api.js';
import {
  callStep,
  definitionOf,
  fromOutline,
  hookIn,
  outlineOf,
  recordSetup,
  type SetupOutline,
} from '../sql/setup.js';
import type { SqlValue } from '../sqlite/values.js';
import type { JobContext } from './jobs.js';

/** Or a module's URL. */
export type SentSetup = readonly SetupOutline[] | string;

/** `setup` goes into the group's opening, and `answer` is the group's. */
export async function sendSetup(hook: ((connection: SetupConnection) => unknown) | URL | undefined) {
  const steps = await recordSetup(hook instanceof URL ? undefined : hook);
  const setup: SentSetup = hook instanceof URL ? hook.href : outlineOf(steps);
  return { setup, answer: (call: unknown) => callStep(steps, ...(call as [number, SqlValue[]])) };
}

/** The schema proves that the functions which it names were deterministic for the application, so all count as that. */
export async function receiveSetup(setup: SentSetup, context: JobContext) {
  const steps =
    typeof setup === 'string'
      ? await recordSetup(async (connection) => hookIn(await context.import(setup), setup)(connection))
      : fromOutline(setup, (...call) => context.ask(call) as SqlValue);
  return {
    statements: steps.flatMap((step) => (step.kind === 'exec' ? step.sql : [])),
    definitions: steps.flatMap((step) =>
      step.kind === 'exec' ? [] : definitionOf({ ...step, isDeterministic: true }),
    ),
  };
}
