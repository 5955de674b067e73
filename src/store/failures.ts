import { LitetapError, messageOf } from '../base/errors.js';

export function fileMissing(url: string, key: string, cause?: unknown): LitetapError {
  return new LitetapError('FILE_MISSING', `${key} is no longer in ${url}`, { cause });
}

export function fileChanged(url: string, key: string): LitetapError {
  return new LitetapError('FILE_CHANGED', `${key} in ${url} was replaced after it was listed`);
}

/** Something that will not pass by itself, and that the URL or the settings must mend. */
export function misconfigured(message: string, cause?: unknown): LitetapError {
  return new LitetapError('STORE_MISCONFIGURED', message, cause === undefined ? undefined : { cause });
}

export function unreadable(path: string, cause: unknown): LitetapError {
  return new LitetapError('STORE_DENIED', `no permission to read ${path}; check its owner and mode`, {
    cause,
  });
}

/** `kind` has its article: `an S3`. */
export function notListing(url: string, kind: string): LitetapError {
  return misconfigured(`${url} answered, but not with ${kind} listing; check the endpoint and its port`);
}

/** A TLS request that a server answered in plain HTTP. */
export function isPlainServer(cause: unknown): boolean {
  // OpenSSL's reason has no code of its own on a write.
  return /wrong version number|packet length too long/.test(messageOf(cause));
}

export function noBucket(name: string, address: string, kind = 'bucket'): LitetapError {
  return misconfigured(`there is no ${kind} ${name} at ${address}; check its name and the address`);
}

/** Sorts a failure to get any reply. Trouble with TLS will not pass by itself; all else may. */
export function connectionFailure(address: string, cause: unknown): LitetapError {
  if (cause instanceof LitetapError) return cause;
  const code = String(fieldOf(cause, 'code') ?? '');
  // Node's error for a host whose every address refused has only a code.
  const reason = messageOf(cause) || code;
  // A client library wraps what our proxy agent threw.
  if (code === 'STORE_MISCONFIGURED') return new LitetapError(code, reason, { cause });
  if (/CERT|UNABLE_TO_VERIFY/.test(code)) {
    const message = `TLS with ${address} failed (${reason}); name its authority in rootCas or NODE_EXTRA_CA_CERTS`;
    return misconfigured(message, cause);
  }
  if (isPlainServer(cause)) {
    return misconfigured(`${address} does not speak TLS; check the scheme and port`, cause);
  }
  return new LitetapError('STORE_UNAVAILABLE', `cannot reach ${address}: ${reason}`, { cause });
}

export interface Refusal {
  /** The store's URL. */
  readonly url: string;
  /** The key that was being read; none for a listing. */
  readonly key?: string;
  readonly status: number;
  /** The service's own name for the error. */
  readonly name?: string;
  /** What to check if it is about credentials. */
  readonly credentialsHint: string;
}

/** Sorts an HTTP error by its status. The server's own text is left out, as it may quote credentials. */
export function httpFailure({ url, key, status, name, credentialsHint }: Refusal): LitetapError {
  if (key !== undefined && status === 404) return fileMissing(url, key);
  if (key !== undefined && (status === 412 || status === 416)) return fileChanged(url, key);
  if (status === 407) return proxyRefusal('the proxy', status);
  const reply = `HTTP ${status}${name ? ` ${name}` : ''}`;
  const action = key === undefined ? `list ${url}` : `read ${key} in ${url}`;
  if (status === 401 || status === 403) {
    return new LitetapError('STORE_DENIED', `not allowed to ${action} (${reply}); ${credentialsHint}`);
  }
  if (isTransient(status)) return new LitetapError('STORE_UNAVAILABLE', `cannot ${action} (${reply})`);
  return misconfigured(`cannot ${action} (${reply}); check the URL and the endpoint`);
}

export function proxyRefusal(proxy: string, status: number): LitetapError {
  const problem = `${proxy} refused the request (HTTP ${status})`;
  if (isTransient(status)) return new LitetapError('STORE_UNAVAILABLE', problem);
  const advice =
    status === 407 ? 'check the login in HTTPS_PROXY or HTTP_PROXY' : 'check its rules, or NO_PROXY';
  return misconfigured(`${problem}; ${advice}`);
}

function isTransient(status: number): boolean {
  return [408, 423, 425, 429, 499].includes(status) || (status >= 500 && status !== 501);
}

/** A property of whatever was thrown, such as a client's `code` or `statusCode`. */
export function fieldOf(error: unknown, name: string): unknown {
  return typeof error === 'object' && error !== null ? Reflect.get(error, name) : undefined;
}
