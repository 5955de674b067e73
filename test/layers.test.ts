// The rules of docs/architecture.md, held against every import in src/, of types too.
import { readdirSync, readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, join, normalize } from 'node:path/posix';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';

const SOURCE = fileURLToPath(new URL('../src', import.meta.url));
const ARCHITECTURE = readFileSync(new URL('../docs/architecture.md', import.meta.url), 'utf8');
/** From the top down, as the manual's table has them. */
const LAYERS = Array.from(ARCHITECTURE.matchAll(/^\| `(\w+)\/` \|/gm), ([, folder]) => folder);
const IMPORT = /^(?:import|export)( type)?\b(?:[\w\s{},*$]+ from)? '([^']+)'|\bimport\(\s*'([^']+)'/gm;

const files = readdirSync(SOURCE, { recursive: true }).filter((path) => /\.tsx?$/.test(path));
const sourceOf = (stem) => (files.includes(`${stem}.tsx`) ? `${stem}.tsx` : `${stem}.ts`);
const folderOf = (path) => (path.includes('/') ? path.split('/')[0] : undefined);

function importsOf(file) {
  return Array.from(readFileSync(join(SOURCE, file), 'utf8').matchAll(IMPORT), ([, type, fixed, lazy]) => {
    const name = fixed ?? lazy;
    const target = name.startsWith('.')
      ? sourceOf(normalize(join(dirname(file), name)).replace(/\.js$/, ''))
      : undefined;
    return { file, name, target, isType: Boolean(type) };
  });
}

const imports = files.flatMap(importsOf);
const describe = ({ file, name }) => `${file} imports ${name}`;

test("the manual's table names every folder", () => {
  expect([...LAYERS].sort()).toEqual([...new Set(files.map(folderOf))].filter(Boolean).sort());
});

test('imports point down the table', () => {
  // The entry points, which are in no folder, come above all.
  const rank = (path) => LAYERS.indexOf(folderOf(path));
  expect(imports.length).toBeGreaterThan(files.length);
  expect(imports.filter(({ file, target }) => target && rank(target) < rank(file)).map(describe)).toEqual([]);
});

test('no files import each other in a circle', () => {
  const targets = new Map(files.map((file) => [file, []]));
  for (const { file, target } of imports) if (targets.has(target)) targets.get(file).push(target);
  const cleared = new Set();
  const circles = [];
  const visit = (file, path) => {
    if (path.includes(file)) return void circles.push([...path.slice(path.indexOf(file)), file].join(' > '));
    if (cleared.has(file)) return;
    for (const target of targets.get(file)) visit(target, [...path, file]);
    cleared.add(file);
  };
  for (const file of files) visit(file, []);
  expect(circles).toEqual([]);
});

test('only sql/ calls SQLite', () => {
  const calls = (file) => /\b_sqlite3_\w+/.test(readFileSync(join(SOURCE, file), 'utf8'));
  expect([...new Set(files.filter(calls).map(folderOf))]).toEqual(['sql']);
});

test.for([
  ['console', /^(?!(console|sqlite|output|base)\/|service\/operations\/replies\.ts)/],
  ['cli', /^(formats|replica\/(pages|files))\//],
  ['server', /^(formats|replica\/(pages|files))\//],
  ...['service', 'restore', 'verify', 'undo', 'history'].map((folder) => [folder, /^formats\/v03\//]),
  ['client', /^formats\//],
  ['engine', /^store\//],
  ['sql', /^store\//],
])('%s/ imports nothing that matches %s', ([folder, forbidden]) => {
  const found = imports.filter(
    ({ file, target }) => folderOf(file) === folder && target && forbidden.test(target),
  );
  expect(found.map(describe)).toEqual([]);
});

test("nothing that a browser loads imports one of Node's modules", () => {
  const loaded = new Set(files.filter((file) => /^(console|platform\/browser)\//.test(file)));
  const atRunTime = (file) => imports.filter((found) => found.file === file && !found.isType);
  for (const file of loaded) for (const { target } of atRunTime(file)) if (target) loaded.add(target);
  expect(loaded).toContain('client/handle.ts');
  expect(
    [...loaded]
      .flatMap(atRunTime)
      .filter(({ name }) => isBuiltin(name))
      .map(describe),
  ).toEqual([]);
});
