import { LitetapError } from '../../base/errors.js';

const LOCAL_NAME = /(^|\.)localhost$|\.local$|^\[::1\]$/;
const PRIVATE_ADDRESS = /^(127\.\d+|10\.\d+|192\.168|172\.(1[6-9]|2\d|3[01]))\.\d+\.\d+$/;

/** Without a scheme, an endpoint is `http` on local and private hosts, and `https` elsewhere. */
export function parseEndpoint(text: string): URL {
  const hasScheme = text.includes('://');
  const address = hasScheme ? text : `https://${text}`;
  const url = URL.canParse(address) ? new URL(address) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password) {
    throw new LitetapError(
      'INVALID_URL',
      'the endpoint must look like https://host[:port], with no login in it',
    );
  }
  return hasScheme || !isLocal(url.hostname) ? url : new URL(`http://${text.trim()}`);
}

export function isLocal(hostname: string): boolean {
  return LOCAL_NAME.test(hostname) || PRIVATE_ADDRESS.test(hostname);
}

export function isIpAddress(hostname: string): boolean {
  return /^\[|^[\d.]+$/.test(hostname);
}

/** The endpoint with no slash at its end, ready for a path. */
export function endpointBase(endpoint: URL): string {
  return endpoint.origin + endpoint.pathname.replace(/\/$/, '');
}
