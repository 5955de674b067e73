// The AWS profile's settings, read without loading the SDK.
import { readFile } from 'node:fs/promises';
import { environment } from '../../../../base/log.js';
import { expandHome } from '../../../local-files.js';

export interface Profile {
  readonly name: string;
  /** Undefined if neither file has the profile. */
  readonly settings?: ReadonlyMap<string, string>;
  readonly files: string;
}

export async function readProfile(): Promise<Profile> {
  const name = environment('AWS_PROFILE') ?? 'default';
  const config = environment('AWS_CONFIG_FILE') ?? '~/.aws/config';
  const credentials = environment('AWS_SHARED_CREDENTIALS_FILE') ?? '~/.aws/credentials';
  const sections = await Promise.all([
    readSection(config, [`profile ${name}`, ...(name === 'default' ? [name] : [])]),
    readSection(credentials, [name]),
  ]);
  const settings = sections.some(Boolean) ? new Map(sections.flatMap((found) => found ?? [])) : undefined;
  return { name, settings, files: `${config} or ${credentials}` };
}

async function readSection(path: string, titles: string[]): Promise<[string, string][] | undefined> {
  const text = await readFile(expandHome(path), 'utf8').catch(() => '');
  let settings: [string, string][] | undefined;
  let isInside = false;
  for (const line of text.split(/\r?\n/)) {
    const plain = line.split(/(?:^|\s)[;#]/)[0]?.trim() ?? '';
    const equals = plain.indexOf('=');
    if (plain.startsWith('[')) {
      isInside = titles.includes(
        plain
          .replace(/[[\]"']/g, '')
          .trim()
          .replace(/\s+/, ' '),
      );
      if (isInside) settings ??= [];
    } else if (isInside && equals > 0)
      settings?.push([plain.slice(0, equals).trim(), plain.slice(equals + 1).trim()]);
  }
  return settings;
}
