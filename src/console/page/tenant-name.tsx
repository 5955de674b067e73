// A database's name in a directory, where many names may share a long start or end.
import { computed } from '@preact/signals';
import { databases } from '../state/server.js';
import { readableName } from './format.js';

const fold = (text: string) => text.normalize().toLowerCase();

export const hasPart = (name: string, typed: string) =>
  [name, readableName(name)].some((spelling) => fold(spelling).includes(fold(typed.trim())));

const sorted = computed(() => (databases.value ?? []).map(readableName).sort());

/** Where the word begins in which a name first differs from the one most like it. */
function ownStart(name: string): number {
  const place = sorted.value.indexOf(name);
  const shared = [place - 1, place + 1].map((near) => {
    const other = sorted.value[near] ?? '';
    return name.split('').findIndex((unit, index) => unit !== other[index]);
  });
  return name.slice(0, Math.max(0, ...shared)).search(/[\p{L}\p{N}\p{Cs}]{0,12}$/u);
}

/** Short of room, it cuts the start that the name shares with others, and then its end. */
export function TenantName({ name }: { name: string }) {
  const text = readableName(name);
  const start = ownStart(text);
  return (
    <span class="tenant" title={text}>
      {start > 0 && <span class="shared">{text.slice(0, start)}</span>}
      <span>{text.slice(start)}</span>
    </span>
  );
}
