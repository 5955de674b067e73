import { readFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { fieldOf, misconfigured } from './failures.js';
import type { StoreSettings } from './settings.js';

export function expandHome(path: string): string {
  return path.replace(/^~(?=$|[\\/])/, () => homedir());
}

/** The text of a key, certificate or other file that a setting names. */
export async function readSettingFile(what: string, path: string): Promise<string> {
  try {
    return await readFile(expandHome(path), 'utf8');
  } catch (error) {
    // People paste the key itself where its path belongs, so neither it nor the cause is always safe to show.
    const shown = path.includes('\n') || path.includes('-----') ? '(give its path, not its text)' : path;
    throw misconfigured(`cannot read the ${what} ${shown}: ${fieldOf(error, 'code')}`);
  }
}

/** The certificates that the settings name, under the names that `node:tls` has for them. */
export async function readTlsFiles({
  rootCas,
  clientCert,
  clientKey,
}: StoreSettings): Promise<{ ca?: string[]; cert?: string; key?: string }> {
  if (!clientCert !== !clientKey) {
    throw misconfigured('clientCert and clientKey must be given together');
  }
  return {
    ca: rootCas?.length
      ? await Promise.all(rootCas.map((path) => readSettingFile('CA bundle', path)))
      : undefined,
    cert: clientCert ? await readSettingFile('client certificate', clientCert) : undefined,
    key: clientKey ? await readSettingFile('client key', clientKey) : undefined,
  };
}
