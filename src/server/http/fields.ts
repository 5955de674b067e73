// A request's named inputs: those of its query string, and of its JSON body if it is a POST.

import { invalid } from '../../base/errors.js';
import type { Parameters } from '../../client/api.js';
import { quote } from '../../service/operations/failure.js';
import { decodeParams } from '../../service/operations/json.js';
import { type Exchange, readJson } from './exchange.js';

/** Each getter checks its field, and takes the text that a query string gives as well as the JSON value. */
export class Fields {
  readonly #values: Record<string, unknown>;
  /** The names of those that came in the query string. */
  readonly #texts: ReadonlySet<string>;

  private constructor(values: Record<string, unknown>, texts: ReadonlySet<string>) {
    this.#values = values;
    this.#texts = texts;
  }

  /** Without `known` it reads only the query string, and takes any field. */
  static async read(c: Exchange, maxBody: number, known: readonly string[] | undefined): Promise<Fields> {
    if (!known) return new Fields(c.req.query(), new Set(Object.keys(c.req.query())));
    const { method, url = '', headers } = c.env.incoming;
    const hasBody =
      method === 'POST' &&
      (headers['transfer-encoding'] !== undefined || Number(headers['content-length']) > 0);
    const values: Record<string, unknown> = hasBody ? await readJson(c, maxBody) : Object.create(null);
    const texts = new Set<string>();
    for (const [name, value] of url.includes('?')
      ? new URLSearchParams(url.slice(url.indexOf('?') + 1))
      : []) {
      // Beside a body, the query string may hold what a proxy or a cache wants.
      if (hasBody && !known.includes(name)) continue;
      if (Object.hasOwn(values, name)) throw invalid(`the field ${quote(name)} is given twice`);
      values[name] = value;
      texts.add(name);
    }
    // A misspelt `at` or `minTxid` would give an answer from the wrong time.
    const stray = Object.keys(values).find((name) => !known.includes(name));
    if (stray === undefined) return new Fields(values, texts);
    throw invalid(`there is no field ${quote(stray)}; there are ${known.join(', ') || 'none'}`);
  }

  /** Undefined for a field that is missing or null. */
  raw(name: string): unknown {
    return this.#values[name] ?? undefined;
  }

  text(name: string, meaning: string): string | undefined {
    const value = this.raw(name);
    if (value === undefined || typeof value === 'string') return value;
    throw invalid(`${name} must be ${meaning}`);
  }

  requiredText(name: string, meaning: string): string {
    const text = this.text(name, meaning);
    if (!text?.trim()) throw invalid(`${name} must be ${meaning}`);
    return text;
  }

  params(): Parameters | undefined {
    return decodeParams(this.structured('params', 'an array, or an object of named values'));
  }

  point(name: string): string | undefined {
    const value = this.raw(name);
    return value === undefined ? undefined : pointText(name, value);
  }

  /** An array or object, which a query string holds as JSON. */
  structured(name: string, meaning: string): unknown {
    const value = this.raw(name);
    if (!this.#texts.has(name) || typeof value !== 'string') return value;
    try {
      return value === '' ? undefined : JSON.parse(value);
    } catch {
      throw invalid(`${name} must be JSON: ${meaning}`);
    }
  }

  oneOf<T extends string>(name: string, choices: readonly T[]): T | undefined {
    const value = this.raw(name);
    if (value === undefined || choices.includes(value as T)) return value as T | undefined;
    throw invalid(`${name} must be ${choices.map((choice) => `"${choice}"`).join(' or ')}`);
  }

  flag(name: string, fallback = false): boolean {
    const value = this.raw(name) ?? fallback;
    if (typeof value === 'boolean') return value;
    if (this.#texts.has(name) && /^(true|false|1|0)$/.test(String(value)))
      return value === 'true' || value === '1';
    throw invalid(`${name} must be true or false`);
  }

  whole(name: string, min: number, max: number): number | undefined {
    const value = this.raw(name);
    if (value === undefined) return undefined;
    const number = this.#texts.has(name) && /^\d+$/.test(String(value)) ? Number(value) : value;
    if (typeof number === 'number' && Number.isInteger(number) && number >= min && number <= max)
      return number;
    throw invalid(`${name} must be a whole number from ${min} to ${max}`);
  }
}

export function pointText(name: string, given: unknown): string {
  if (typeof given === 'string' || typeof given === 'number') return String(given);
  throw invalid(`${name} must be a time, such as "5 minutes ago", or "txid:<hex>"`);
}
