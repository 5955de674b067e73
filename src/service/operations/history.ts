// How the database came to be as it is.

import { invalid } from '../../base/errors.js';
import { conditionQuery } from '../../client/condition.js';
import { classify } from '../../sqlite/statements.js';
import { findPoint } from '../history/find.js';
import type { Call } from './call.js';
import type { Finding } from './replies.js';

export interface SpanInput {
  readonly since?: string;
  readonly until?: string;
}

async function optionsOf(call: Call, { since, until }: SpanInput) {
  return { since: await call.point(since), until: await call.point(until), signal: call.signal };
}

/** The point at which a condition came to hold. */
export async function find(call: Call, input: SpanInput & { readonly condition: string }): Promise<Finding> {
  if (classify(conditionQuery(input.condition)).travels) throw invalid('a condition cannot travel in time');
  const [options, open] = [await optionsOf(call, input), await call.open()];
  return { ...(await call.job(() => findPoint(open, input.condition, options))), warnings: call.warnings() };
}
