// From a `replica:` section to a URL and the store's settings.
import { join, posix, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { folderOfFileUrl, goCleanPath, pathQuery } from '../store/keys/spellings.js';
import { expandHome } from '../store/local-files.js';
import type { StoreSettings } from '../store/settings.js';
import { cleanPath, schemeOf } from '../store/store-url.js';
import type { Section } from './section.js';

const BUCKET = 'access-key-id secret-access-key region endpoint';
/** The keys that Litestream reads for each type. A top-level default for one store must not reach another. */
const KEYS = new Map([
  ['file', ''],
  [
    's3',
    `${BUCKET} force-path-style skip-verify sse-customer-algorithm sse-customer-key sse-customer-key-path`,
  ],
  ['oss', BUCKET],
  ['gs', ''],
  ['abs', 'account-name account-key sas-token endpoint'],
  ['sftp', 'user password key-path host-key'],
  ['webdav', 'webdav-username webdav-password'],
  ['nats', 'username password token creds nkey jwt seed tls root-cas client-cert client-key'],
]);
const FLAGS = ['force-path-style', 'skip-verify', 'tls'];
const LOCATION_KEYS = ['url', 'path', 'bucket', 'host', 'endpoint', 'webdav-url'];

/** A key's name in `StoreSettings`: the same in camel case, but with one name for every store's login. */
function settingOf(key: string): string {
  const common = key.replace(/^webdav-/, '').replace('username', 'user');
  return common.replace(/-(\w)/g, (_, letter: string) => letter.toUpperCase());
}

const encodePath = (path: string) => path.split('/').map(encodeURIComponent).join('/');

/** A path as Litestream reads it: `~` is the home folder, and a relative one starts at the working folder. */
export function absolutePath(path: string): string {
  return resolve(expandHome(path.replace(/^sqlite3?:\/\//, '')));
}

/** The query that keeps a path's spelling, where a URL would lose what matters to Litestream. */
function exactPath(type: string, path: string, isDirectory: boolean, inside: string): string {
  const joined = goCleanPath(path && inside ? `${path}/${inside}` : path || inside);
  const exact = (type === 's3' || type === 'oss') && !isDirectory ? path : joined;
  const matters =
    type === 'sftp'
      ? /^\.\.(\/|$)/.test(exact)
      : /^(s3|oss|gs|abs)$/.test(type) && exact !== cleanPath(exact);
  return matters ? `?${pathQuery(exact)}` : '';
}

export class ReplicaSection {
  readonly #own: Section;
  readonly #defaults: Section;

  constructor(own: Section, defaults: Section) {
    this.#own = own;
    this.#defaults = defaults;
  }

  /** Litestream 0.3 said `gcs`. */
  get type(): string {
    const type = schemeOf(this.#own.text('url') ?? '') ?? this.#own.text('type') ?? 'file';
    return type === 'gcs' ? 'gs' : type === 'webdavs' ? 'webdav' : type;
  }

  get name(): string {
    return this.#own.text('name') ?? this.type;
  }

  /** Unset variables that may have moved the replica somewhere else. */
  get unsetVariables(): string[] {
    const names = LOCATION_KEYS.flatMap((key) => {
      const inherits = key !== 'url' && key !== 'path' && this.#own.text(key) === undefined;
      return [...this.#own.unsetIn(key), ...(inherits ? this.#defaults.unsetIn(key) : [])];
    });
    return [...new Set(names)];
  }

  /** `inside` is a database's name in a directory replica. */
  url(isDirectory: boolean, inside = ''): string {
    const { type } = this;
    if (!KEYS.has(type)) {
      const key = this.#own.has('url') ? 'url' : 'type';
      throw this.#own.problem(`the replica's type must be one of ${[...KEYS.keys()].join(', ')}`, key);
    }
    const [url, path = ''] = [this.#own.text('url'), this.#own.text('path')];
    if (schemeOf(path)) throw this.#own.problem('a URL belongs in url, not in path', 'path');
    if (url === undefined)
      return this.#fromFields(type, path, inside) + exactPath(type, path, isDirectory, inside);
    if (!schemeOf(url)) throw this.#own.problem('url needs a scheme, as in s3://bucket/path', 'url');
    if (path && type !== 'nats') throw this.#own.problem('a replica takes url or path, not both', 'path');
    const [, base = '', query = ''] = /^([^?]*)(.*)$/s.exec(url.replace(/^gcs:/i, 'gs:')) ?? [];
    const bucket = type === 'nats' && !/\/\/[^/]*\/./.test(base) ? this.#required('bucket') : '';
    const rest = [bucket, inside].filter(Boolean).join('/');
    const whole = rest
      ? `${base.replace(/\/$/, '')}/${/^s3:\/\/arn:/i.test(base) ? rest : encodePath(rest)}`
      : base;
    if (type !== 'file') return whole + query;
    const folder = folderOfFileUrl(base.slice('file://'.length), inside);
    const isPlain = !folder.includes('%') && /^file:\/\/\//i.test(base);
    return isPlain ? whole : `${whole}?${pathQuery(folder)}`;
  }

  settings(): StoreSettings {
    const keys = KEYS.get(this.type)?.match(/\S+/g) ?? [];
    const entries = keys.map((key) => [settingOf(key), this.#setting(key)] as const);
    return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
  }

  /** The keys to a Litestream 0.3 replica that was encrypted with age. */
  ageIdentities(): string[] {
    const [own = [], inherited = []] = [this.#own, this.#defaults].map((from) =>
      from.section('age')?.texts('identities'),
    );
    return own.length > 0 ? own : inherited;
  }

  #setting(key: string): string | boolean | string[] | undefined {
    if (FLAGS.includes(key)) return this.#own.flag(key) ?? this.#defaults.flag(key);
    if (key !== 'root-cas') return this.#text(key);
    return [this.#own, this.#defaults].map((from) => from.texts(key)).find((list) => list.length > 0);
  }

  #fromFields(type: string, path: string, inside: string): string {
    if (type === 'file') {
      if (!path) throw this.#own.problem(`the replica needs a url or a path${this.#hint()}`);
      return pathToFileURL(join(absolutePath(path), inside)).href;
    }
    const plain = posix.join('/', path, inside);
    const key = encodePath(plain);
    if (type === 'sftp') return `sftp://${this.#required('host')}${path.startsWith('/') ? '' : '/~'}${key}`;
    // Litestream ignores the path here.
    if (type === 'nats') return `nats://127.0.0.1:4222/${encodeURIComponent(this.#required('bucket'))}`;
    if (type === 'webdav') {
      const server = this.#required('webdav-url');
      if (!/^https?:\/\//i.test(server))
        throw this.#own.problem('webdav-url must start with http:// or https://', 'webdav-url');
      return (
        server.replace(/^http/i, 'webdav').replace(/\/$/, '') +
        encodePath(`/${goCleanPath(posix.join(path, inside)).replace(/^\//, '')}`)
      );
    }
    const bucket = this.#required('bucket');
    // An ARN's path is taken as it stands.
    return `${type}://${bucket}${/^arn:/i.test(bucket) ? plain : key}`;
  }

  #text(key: string): string | undefined {
    return this.#own.text(key) ?? this.#defaults.text(key);
  }

  #required(key: string): string {
    const value = this.#text(key);
    if (value !== undefined) return value;
    throw this.#own.problem(`a replica of type ${this.type} needs a ${key}${this.#hint()}`);
  }

  #hint(): string {
    const names = this.unsetVariables;
    return names.length > 0 ? ` (not set: ${names.map((name) => `$${name}`).join(', ')})` : '';
  }
}
