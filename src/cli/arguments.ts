// Spellings that people type and commander does not read, rewritten as ones that it does.
import type { Command, Option } from 'commander';
import { readDuration } from './parsers.js';

/** Litestream's names for flags that have another name here. */
const SYNONYMS: Readonly<Record<string, readonly [name: string, value?: string]>> = {
  timestamp: ['at'],
  json: ['format', 'json'],
  'follow-interval': ['interval'],
  'if-db-not-exists': ['if-not-exists'],
};
const FLAG = /^--?([a-z][a-z-]*)(?:=(.*))?$/s;
const BUILT_IN = /^-(help|version)$/;

/** The command line as commander wants it. The value of a flag, and all after `--`, stay as they are. */
export function normalizeArguments(program: Command, args: readonly string[]): string[] {
  const options = program.commands.find((command) => command.name() === args[0])?.options ?? [];
  const left = [...args];
  const result: string[] = [];
  for (let arg = left.shift(); arg !== undefined; arg = left.shift()) {
    if (arg === '--') return [...result, arg, ...left];
    const flag = readFlag(options, arg);
    if (!flag) {
      // SQL that starts with a comment is not a flag.
      result.push(/^--\s/.test(arg) ? ` ${arg}` : BUILT_IN.test(arg) ? `-${arg}` : arg);
      continue;
    }
    const { option } = flag;
    const value = flag.value ?? takeValue(option, left);
    const name = option.long ?? arg;
    // Go's flags take `-force=true` and `-force=false`.
    const isSwitch = !option.required && !option.optional;
    if (value === undefined || (isSwitch && value === 'true')) result.push(name);
    else if (!(isSwitch && value === 'false')) result.push(`${name}=${value}`);
  }
  return result;
}

/** With one dash or two, as Go reads flags. */
function readFlag(options: readonly Option[], arg: string): { option: Option; value?: string } | undefined {
  const [, name, value] = FLAG.exec(arg) ?? [];
  if (name === undefined) return undefined;
  const find = (wanted?: string) =>
    options.find(({ long, short }) => long === `--${wanted}` || (short === `-${wanted}` && arg[1] !== '-'));
  const own = find(name);
  if (own) return { option: own, value };
  const [synonym, fixedValue] = (Object.hasOwn(SYNONYMS, name) && SYNONYMS[name]) || [];
  const option = find(synonym);
  if (fixedValue !== undefined && value !== undefined && value !== 'true') return undefined;
  return option && { option, value: fixedValue ?? value };
}

/** commander would take whatever follows a bare `--wait`, such as the URL, for its value. */
function takeValue(option: Option, left: string[]): string | undefined {
  if (option.required) return left.shift();
  if (option.long !== '--wait') return undefined;
  return readDuration(left[0] ?? '') === undefined ? String(option.presetArg) : left.shift();
}
