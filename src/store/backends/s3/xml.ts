import { LitetapError } from '../../../base/errors.js';
import { misconfigured, notListing } from '../../failures.js';
import { versionOf } from '../../http/ranges.js';
import type { ListingPage } from '../../keys/bucket-keys.js';

const ENTITIES: Record<string, string> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" };

/** A ListObjectsV2 reply. One that is cut short or malformed is an error, never a shorter listing. */
export function parseListing(xml: string, url: string): ListingPage {
  const malformed = (problem: string) =>
    new LitetapError('STORE_UNAVAILABLE', `the listing of ${url} ${problem}`);
  if (!xml.includes('</ListBucketResult>')) {
    if (xml.length === 0 || /<ListBucketResult|<Error>/.test(xml)) throw malformed('was cut short');
    throw notListing(url, 'an S3');
  }
  const objects = elements(xml, 'Contents').map((entry) => {
    const key = textOf(entry, 'Key');
    const size = Number(textOf(entry, 'Size') || Number.NaN);
    if (!key || !Number.isSafeInteger(size) || size < 0) throw malformed('has an entry with no key or size');
    const modified = Date.parse(textOf(entry, 'LastModified') ?? '') || undefined;
    return { key, size, modified, version: versionOf(textOf(entry, 'ETag'), size, modified) };
  });
  const prefixes = elements(xml, 'CommonPrefixes').flatMap((entry) =>
    elements(entry, 'Prefix').map(unescapeXml),
  );
  if (textOf(xml, 'IsTruncated')?.trim().toLowerCase() !== 'true') return { objects, prefixes };
  const next = textOf(xml, 'NextContinuationToken');
  if (next) return { objects, prefixes, next };
  throw cannotPage(url);
}

export function cannotPage(url: string): LitetapError {
  return misconfigured(`${url} cannot page its listings; the server must support ListObjectsV2`);
}

/** The text of the first element of that name. */
export function textOf(xml: string, name: string): string | undefined {
  const [first] = elements(xml, name, 1);
  return first && unescapeXml(first);
}

// S3's elements have no attributes and never nest in themselves, so searching for tags is enough.
function elements(xml: string, name: string, most = Number.POSITIVE_INFINITY): string[] {
  const [open, close] = [`<${name}>`, `</${name}>`];
  const found: string[] = [];
  for (let start = xml.indexOf(open); start >= 0 && found.length < most; ) {
    const end = xml.indexOf(close, start);
    if (end < 0) break;
    found.push(xml.slice(start + open.length, end));
    start = xml.indexOf(open, end);
  }
  return found;
}

function unescapeXml(text: string): string {
  return text.replace(/&(?:#(x[0-9a-fA-F]{1,6}|\d{1,7})|(amp|lt|gt|quot|apos));/g, (entity, digits, name) => {
    if (name) return ENTITIES[name] ?? entity;
    const point = Number(`0${digits}`);
    return point <= 0x10ffff ? String.fromCodePoint(point) : entity;
  });
}
