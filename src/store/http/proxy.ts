// Which proxy a request goes through, by the rules of Go's net/http, which Litestream follows.

import { BlockList, isIP } from 'node:net';
import { environment } from '../../base/log.js';
import { misconfigured } from '../failures.js';
import { splitHost } from '../store-url.js';

/** None for a request that goes straight to its server. */
export function proxyFor(target: URL): URL | undefined {
  const name = target.protocol === 'https:' ? 'HTTPS_PROXY' : 'HTTP_PROXY';
  const value = variable(name)?.trim();
  // Under CGI, a request's Proxy header arrives as HTTP_PROXY.
  if (!value || (name === 'HTTP_PROXY' && environment('REQUEST_METHOD'))) return undefined;
  const host = target.hostname.replace(/^\[|\]$/g, '');
  const port = Number(target.port || (target.protocol === 'https:' ? 443 : 80));
  const exceptions = ['127.0.0.0/8', '::1', ...(variable('NO_PROXY') ?? '').toLowerCase().split(',')];
  if (host === 'localhost' || exceptions.some((entry) => covers(entry.trim(), host, port))) return undefined;

  const address = value.includes('://') ? value : `http://${value}`;
  const proxy = URL.canParse(address) ? new URL(address) : undefined;
  if (proxy && /^https?:$/.test(proxy.protocol)) return proxy;
  // The value may hold a password.
  throw misconfigured(
    `${name} must look like http://host:port or https://host:port; to do without it, add ${host} to NO_PROXY`,
  );
}

function variable(name: string): string | undefined {
  return environment(name) ?? environment(name.toLowerCase());
}

/** An entry of `NO_PROXY`: `*`, a network, or an address or domain with an optional port. */
function covers(entry: string, host: string, port: number): boolean {
  if (entry === '*') return true;
  const [, network, bits] = /^(.+)\/(\d{1,3})$/.exec(entry) ?? [];
  if (network) return isInNetwork(host, network, Number(bits));
  const { hostname, port: only } = isIP(entry) ? { hostname: entry, port: undefined } : splitHost(entry);
  if (!hostname || (only !== undefined && only !== port)) return false;
  if (isIP(hostname)) return isInNetwork(host, hostname);
  // A domain covers those below it. With a leading dot, it covers only those.
  const domain = hostname.replace(/^\*\./, '.');
  return !isIP(host) && (domain.startsWith('.') ? host : `.${host}`).endsWith(domain.replace(/^\.?/, '.'));
}

function isInNetwork(host: string, network: string, bits?: number): boolean {
  const most = isIP(network) === 4 ? 32 : 128;
  if (!isIP(host) || !isIP(network) || (bits ?? most) > most) return false;
  const list = new BlockList();
  list.addSubnet(network, bits ?? most, most === 32 ? 'ipv4' : 'ipv6');
  return list.check(host, isIP(host) === 4 ? 'ipv4' : 'ipv6');
}
