import { setImmediate as yieldToLoop } from 'node:timers/promises';
import { LitetapError, throwIfAborted } from '../../base/errors.js';
import { splitStatements } from '../../sqlite/statements.js';
import { HttpError, invalid, quote } from '../http/failures.js';
import { isRecord } from '../http/values.js';
import type { Settings } from '../options.js';
import {
  asMessage,
  asMessages,
  batchJson,
  decodeArguments,
  descriptionJson,
  type Encoded,
  encode,
  errorJson,
  holds,
  type Message,
  resultJson,
  type Step,
} from './protocol.js';
import type { Stream } from './stream.js';

/** Requests and batch steps together. */
const MOST_MESSAGES = 10_000;
const LONGEST_TURN_MS = 10;

/** What one HTTP request does on a stream. The limits on time and result size are for all of it together. */
export class Pipeline {
  /** Of the last statement that ran. */
  txid: string | undefined;
  readonly #stream: Stream;
  readonly #settings: Settings;
  readonly #signal: AbortSignal;
  #size = 0;
  #turnBegan = performance.now();

  constructor(stream: Stream, settings: Settings, signal: AbortSignal) {
    this.#stream = stream;
    this.#settings = settings;
    this.#signal = signal;
  }

  /** Each request's result in JSON. One that fails does not stop the rest. */
  async answer(requests: readonly Message[]): Promise<string[]> {
    checkCount(requests.reduce((count, { batch }) => count + 1 + stepsIn(batch), 0));
    const results: string[] = [];
    for (const request of requests) {
      try {
        const fields = await this.#answer(request);
        results.push(`{"type":"ok","response":{"type":"${request.type}"${fields ? `,${fields}` : ''}}}`);
      } catch (error) {
        results.push(`{"type":"error","error":${reported(error)}}`);
      }
    }
    return results;
  }

  async batch(batch: unknown): Promise<Step[]> {
    checkCount(stepsIn(batch));
    const steps: Step[] = [];
    const outcomes: (boolean | undefined)[] = [];
    for (const { condition, stmt } of asMessages(asMessage(batch, 'batch').steps, 'steps')) {
      const state = { outcomes, isAutocommit: !this.#stream.inTransaction };
      const isWanted = !condition || holds(asMessage(condition, 'condition'), state);
      const step: Step = isWanted
        ? await this.#execute(stmt).then(
            (result) => ({ result }),
            (error: unknown) => ({ error: reported(error) }),
          )
        : {};
      steps.push(step);
      outcomes.push(isWanted ? step.result !== undefined : undefined);
    }
    return steps;
  }

  /** The response's fields other than its type. */
  async #answer(request: Message): Promise<string | undefined> {
    const stream = this.#stream;
    if (stream.isClosed) throw new HttpError(400, 'STREAM_EXPIRED', 'the stream is closed');
    switch (request.type) {
      case 'execute':
        return `"result":${resultJson(await this.#execute(request.stmt))}`;
      case 'batch':
        return `"result":${batchJson(await this.batch(request.batch))}`;
      case 'sequence':
        await this.#giveWay();
        for (const sql of splitStatements(stream.sqlOf(request)).statements)
          await this.#execute({ sql, want_rows: false });
        return undefined;
      case 'describe': {
        await this.#giveWay();
        const description = await stream.describe(stream.sqlOf(request), { signal: this.#signal });
        const json = descriptionJson(description);
        this.#spend(json.length);
        return `"result":${json}`;
      }
      case 'get_autocommit':
        return `"is_autocommit":${!stream.inTransaction}`;
      case 'store_sql':
        return void stream.store(request);
      case 'close_sql':
        return void stream.forget(request);
      case 'close':
        return void stream.close();
      default:
        throw invalid(`there is no request of type ${quote(request.type)}`);
    }
  }

  async #execute(given: unknown): Promise<Encoded> {
    await this.#giveWay();
    const statement = asMessage(given, 'stmt');
    const options = { signal: this.#signal, timeout: 0, maxRows: this.#settings.maxRows };
    const result = await this.#stream.run(this.#stream.sqlOf(statement), decodeArguments(statement), options);
    this.txid = result.txid;
    const encoded = encode(result, statement.want_rows !== false);
    this.#spend(encoded.rows.reduce((size, row) => size + row.length, encoded.cols.length));
    return encoded;
  }

  /** Statements that fail before they reach a worker would otherwise hold the event loop, and the timeout with it. */
  async #giveWay(): Promise<void> {
    if (performance.now() - this.#turnBegan > LONGEST_TURN_MS) {
      await yieldToLoop();
      this.#turnBegan = performance.now();
    }
    throwIfAborted(this.#signal);
  }

  #spend(size: number): void {
    const { resultBytes } = this.#settings.limits;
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
function reported(error: unknown): string {
  if (error instanceof LitetapError || error instanceof HttpError) return errorJson(error);
  throw error;
}
