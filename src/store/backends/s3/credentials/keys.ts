import { LitetapError, messageOf } from '../../../../base/errors.js';
import { misconfigured } from '../../../failures.js';
import type { S3Credentials, StoreSettings } from '../../../settings.js';

/** Gives nothing when requests are to go unsigned. */
export type KeySource = () => Promise<S3Credentials | undefined>;

const RENEW_AHEAD = 5 * 60_000;
const RENEW_AT_MOST_EVERY = 10_000;

/** The keys that the settings themselves give, if they do. */
export function keysFromSettings(settings: StoreSettings): KeySource | undefined {
  const { anonymous, credentials, accessKeyId, secretAccessKey, sessionToken } = settings;
  if (anonymous) return async () => undefined;
  if (credentials) return credentials;
  if (accessKeyId && secretAccessKey) return async () => ({ accessKeyId, secretAccessKey, sessionToken });
  if (!accessKeyId && !secretAccessKey) return undefined;
  throw misconfigured('accessKeyId and secretAccessKey must be given together');
}

/** Holds keys until shortly before they expire. Requests that need new ones share a single call for them. */
export class KeyRing {
  readonly #source: KeySource;
  #held?: { keys?: S3Credentials; renewAt: number; expiresAt: number };
  #renewal?: { since: number; keys: Promise<S3Credentials | undefined> };

  constructor(source: KeySource) {
    this.#source = source;
  }

  async current(): Promise<S3Credentials | undefined> {
    const now = Date.now();
    const held = this.#held;
    if (held && now < held.renewAt) return held.keys;
    // A call that hangs must not hold up every later request.
    if (!this.#renewal || now - this.#renewal.since > RENEW_AT_MOST_EVERY) {
      const keys = this.#renew().finally(() => {
        this.#renewal = undefined;
      });
      this.#renewal = { since: now, keys };
    }
    try {
      return await this.#renewal.keys;
    } catch (error) {
      if (!held || Date.now() >= held.expiresAt) throw error;
      held.renewAt = Math.min(held.expiresAt, Date.now() + RENEW_AT_MOST_EVERY);
      return held.keys;
    }
  }

  /** The store refused these, so the source is asked again next time. */
  forget(keys: S3Credentials | undefined): void {
    if (this.#held?.keys === keys) this.#held = undefined;
  }

  async #renew(): Promise<S3Credentials | undefined> {
    let given: S3Credentials | undefined;
    try {
      given = await this.#source();
    } catch (cause) {
      if (cause instanceof LitetapError) throw cause;
      throw new LitetapError('STORE_UNAVAILABLE', `cannot get S3 credentials: ${messageOf(cause)}`, {
        cause,
      });
    }
    const keys = given && tidy(given);
    // Keys that came as JSON have a string here.
    const expiresAt = new Date(keys?.expiration ?? Number.NaN).getTime() || Number.POSITIVE_INFINITY;
    const soonest = Math.min(expiresAt, Date.now() + RENEW_AT_MOST_EVERY);
    this.#held = { keys, expiresAt, renewAt: Math.max(soonest, expiresAt - RENEW_AHEAD) };
    return keys;
  }
}

/** Keys read from a file often end in a line break. */
function tidy(given: S3Credentials): S3Credentials {
  const [accessKeyId, secretAccessKey, sessionToken] = [
    given.accessKeyId,
    given.secretAccessKey,
    given.sessionToken,
  ].map((text) => (typeof text === 'string' ? text.trim() : undefined));
  if (!accessKeyId || !secretAccessKey || /[^ -~]/.test(accessKeyId + (sessionToken ?? ''))) {
    throw misconfigured('S3 credentials need an accessKeyId and a secretAccessKey, in plain ASCII');
  }
  return { accessKeyId, secretAccessKey, sessionToken, expiration: given.expiration };
}
