import { setImmediate as yieldToLoop } from 'node:timers/promises';
import { hasCode, invalid, LitetapError, throwIfAborted } from '../../base/errors.js';
import type { Call } from '../../service/operations/call.js';
import { quote } from '../../service/operations/failure.js';
import { isRecord } from '../../service/operations/json.js';
import { classify, splitStatements } from '../../sqlite/statements.js';
import { HttpError } from '../http/failures.js';
import {
  asMessage,
  asMessages,
  batchJson,
  decodeArguments,
  descriptionJson,
  encode,
  errorJson,
  type Failure,
  holds,
  type Message,
  type Quirks,
  resultJson,
  resultOf,
  type Step,
} from './protocol.js';
import type { Stream } from './stream.js';

/** Requests and batch steps together. */
const MOST_MESSAGES = 10_000;
const LONGEST_TURN_MS = 10;

const TRIP_WOULD_END =
  'this client ends its stream after the statement, so the trip in time would not last; ' +
  'put the point in the URL instead, as in http://localhost:8080/at/2025-03-09T14:05Z/';

/** Gives a response's fields other than its type, or throws. It is called once the whole request has run. */
type Answer = () => string | undefined;

/** What one HTTP request does on a stream. The limits on time and result size are for all of it together. */
export class Pipeline {
  /** Of the last statement that ran. */
  txid: string | undefined;
  readonly warnings = new Set<string>();
  readonly #stream: Stream;
  readonly #call: Call;
  readonly #quirks: Quirks;
  #size = 0;
  #turnBegan = performance.now();
  /** The statement that went to the past, until a query has read there. */
  #unusedTrip: Step | undefined;

  constructor(stream: Stream, call: Call, quirks: Quirks) {
    this.#stream = stream;
    this.#call = call;
    this.#quirks = quirks;
  }

  /** Each request's result in JSON. One that fails does not stop the rest. */
  async answer(requests: readonly Message[]): Promise<string[]> {
    checkCount(requests.reduce((count, { batch }) => count + 1 + stepsIn(batch), 0));
    const answers: (Answer | Failure)[] = [];
    for (const request of requests)
      answers.push(await this.#answer(request).catch((error) => this.#asFailure(error)));
    await this.finish();
    return answers.map((answer, i) => {
      try {
        if (typeof answer !== 'function') throw answer;
        const fields = answer();
        return `{"type":"ok","response":{"type":"${requests[i]?.type}"${fields ? `,${fields}` : ''}}}`;
      } catch (error) {
        return `{"type":"error","error":${errorJson(asFailure(error))}}`;
      }
    });
  }

  async batch(batch: unknown): Promise<Step[]> {
    checkCount(stepsIn(batch));
    const steps: Step[] = [];
    const outcomes: (boolean | undefined)[] = [];
    for (const { condition, stmt } of asMessages(asMessage(batch, 'batch').steps, 'steps')) {
      const state = { outcomes, isAutocommit: !this.#stream.inTransaction };
      const isWanted = !condition || holds(asMessage(condition, 'condition'), state);
      const step: Step = isWanted ? await this.execute(stmt) : {};
      steps.push(step);
      outcomes.push(isWanted ? step.result !== undefined : undefined);
    }
    return steps;
  }

  async execute(given: unknown): Promise<Step> {
    try {
      await this.#giveWay();
      const statement = asMessage(given, 'stmt');
      const sql = this.#stream.sqlOf(statement);
      const result = await this.#stream.run(this.#call, sql, decodeArguments(statement));
      this.txid = result.txid;
      for (const warning of result.warnings ?? []) this.warnings.add(warning);
      const encoded = encode(result, statement.want_rows !== false, this.#quirks, this.#call.memory);
      this.#spend(encoded.rows.reduce((size, row) => size + row.length, encoded.cols.length));
      const step = { result: encoded };
      const { travels, isQuery } = classify(sql);
      if (travels || isQuery) this.#unusedTrip = travels && this.#stream.isTravelling ? step : undefined;
      return step;
    } catch (error) {
      return { error: this.#asFailure(error) };
    }
  }

  /**
   * Call before reading the steps. A trip that ends with the stream, unused, becomes an error here: the client's
   * next query would silently read the present.
   */
  async finish({ close = false } = {}): Promise<void> {
    if (close) this.#stream.close();
    const trip = this.#unusedTrip;
    if (!trip || !(this.#stream.isClosed || this.#quirks.dropsStreams)) return;
    Object.assign(trip, { result: undefined, error: invalid(TRIP_WOULD_END) });
    if (!this.#stream.isClosed) await this.#stream.run(this.#call, "pragma litestream_time = 'latest'", []);
  }

  async #answer(request: Message): Promise<Answer> {
    const stream = this.#stream;
    if (stream.isClosed) throw new HttpError(400, 'STREAM_EXPIRED', 'the stream is closed');
    const known = (fields: string | undefined) => () => fields;
    switch (request.type) {
      case 'execute': {
        const step = await this.execute(request.stmt);
        return () => `"result":${resultJson(resultOf(step))}`;
      }
      case 'batch': {
        const steps = await this.batch(request.batch);
        return () => `"result":${batchJson(steps)}`;
      }
      case 'sequence': {
        await this.#giveWay();
        const steps: Step[] = [];
        for (const sql of splitStatements(stream.sqlOf(request)).statements) {
          steps.push(await this.execute({ sql, want_rows: false }));
          if (steps.at(-1)?.error) break;
        }
        return () => void steps.forEach(resultOf);
      }
      case 'describe': {
        await this.#giveWay();
        const description = await stream.describe(this.#call, stream.sqlOf(request));
        const json = descriptionJson(description);
        this.#spend(json.length);
        return known(`"result":${json}`);
      }
      case 'get_autocommit':
        return known(`"is_autocommit":${!stream.inTransaction}`);
      case 'store_sql':
        return known(void stream.store(request));
      case 'close_sql':
        return known(void stream.forget(request));
      case 'close':
        return known(void stream.close());
      default:
        throw invalid(`there is no request of type ${quote(request.type)}`);
    }
  }

  /** A server that is too busy says so with a 503, which balancers try elsewhere. That would end a stream's state. */
  #asFailure(error: unknown): Failure {
    if (hasCode(error, 'BUSY') && this.#call.memory.wasRefused && !this.#stream.hasState) throw error;
    return asFailure(error);
  }

  /** Statements that fail before they reach a worker would otherwise hold the event loop, and the timeout with it. */
  async #giveWay(): Promise<void> {
    if (performance.now() - this.#turnBegan > LONGEST_TURN_MS) {
      await yieldToLoop();
      this.#turnBegan = performance.now();
    }
    throwIfAborted(this.#call.signal);
  }

  #spend(size: number): void {
    const { resultBytes } = this.#call.limits;
    if (this.#size + size > resultBytes) {
      const message = `the results of one request are over the limit of ${resultBytes} bytes (--max-result)`;
      throw new LitetapError('LIMIT_EXCEEDED', message);
    }
    this.#size += size;
  }
}

function stepsIn(batch: unknown): number {
  return isRecord(batch) && Array.isArray(batch.steps) ? batch.steps.length : 0;
}

function checkCount(count: number): void {
  if (count <= MOST_MESSAGES) return;
  throw new LitetapError('LIMIT_EXCEEDED', `a pipeline may hold ${MOST_MESSAGES} requests and steps in all`);
}

/** Anything unforeseen ends the whole request, and is logged there. */
function asFailure(error: unknown): Failure {
  if (error instanceof LitetapError || error instanceof HttpError) return error;
  throw error;
}
