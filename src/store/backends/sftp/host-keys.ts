import { createHash, createHmac } from 'node:crypto';
import { misconfigured } from '../../failures.js';

/** The keys that a server may show. */
export interface TrustedKeys {
  readonly fingerprints: readonly string[];
  /** Such as `ssh-ed25519`. A server has several keys, and must be asked for a kind that we know. */
  readonly types: readonly string[];
}

const PUBLIC_KEY = /(?:^|\s)((?:ssh|ecdsa)-[\w@.-]+)\s+(AAAA[A-Za-z0-9+/]+=*)(?:\s|$)/;

/** As `ssh-keygen -l` prints it. */
export function fingerprintOf(key: Buffer): string {
  return `SHA256:${createHash('sha256').update(key).digest('base64').replace(/=+$/, '')}`;
}

/** From a fingerprint, or a line of a `.pub` file or of `ssh-keyscan`. */
export function parseHostKey(text: string): TrustedKeys {
  const [, digest] = /^SHA256:([A-Za-z0-9+/ ]{43})=?\s*$/.exec(text.trimStart()) ?? [];
  // A plus sign that was not escaped comes out of a URL's query as a space.
  if (digest) return { fingerprints: [`SHA256:${digest.replaceAll(' ', '+')}`], types: [] };
  const key = publicKeyIn(text);
  if (key) return { fingerprints: [key.fingerprint], types: [key.type] };
  const message = 'hostKey must be a public key (ssh-ed25519 AAAA…) or a fingerprint (SHA256:…)';
  throw misconfigured(message);
}

/** The keys that the text of a `known_hosts` file has for a server, less those that it revokes. */
export function knownHostKeys(knownHosts: string, hostname: string, port: number): TrustedKeys {
  const name = (port === 22 ? hostname : `[${hostname}]:${port}`).toLowerCase();
  const entries = knownHosts.split('\n').flatMap((line) => {
    const [, marker, hosts] = /^\s*(?:(@\S+)\s+)?([^#\s]\S*)/.exec(line) ?? [];
    const key = publicKeyIn(line);
    return hosts && key && coversHost(hosts, name) ? { marker, ...key } : [];
  });
  const revoked = entries.filter(({ marker }) => marker === '@revoked').map((entry) => entry.fingerprint);
  const trusted = entries.filter(({ marker, fingerprint }) => !marker && !revoked.includes(fingerprint));
  return { fingerprints: trusted.map((key) => key.fingerprint), types: trusted.map((key) => key.type) };
}

function publicKeyIn(line: string): { type: string; fingerprint: string } | undefined {
  const [, type, base64] = PUBLIC_KEY.exec(line) ?? [];
  return type && base64 ? { type, fingerprint: fingerprintOf(Buffer.from(base64, 'base64')) } : undefined;
}

function coversHost(hosts: string, name: string): boolean {
  const [, salt, hash] = /^\|1\|([^|]+)\|(.+)$/.exec(hosts) ?? [];
  if (salt) return createHmac('sha1', Buffer.from(salt, 'base64')).update(name).digest('base64') === hash;
  const matching = hosts.split(',').filter((pattern) => {
    const escaped = pattern.replace(/^!/, '').replace(/[.+^${}()|[\]\\]/g, '\\$&');
    return new RegExp(`^${escaped.replace(/\*+/g, '.*').replaceAll('?', '.')}$`, 'i').test(name);
  });
  return matching.length > 0 && !matching.some((pattern) => pattern.startsWith('!'));
}
