import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';

const read = (path: string) => readFileSync(path, 'utf8');
const prose = (path: string) => read(path).replace(/^```[\s\S]*?^```/gm, '');
const pages = readdirSync('docs', { recursive: true, encoding: 'utf8' })
  .filter((name) => name.endsWith('.md'))
  .map((name) => join('docs', name));

function anchorsOf(page: string): string[] {
  return [...prose(page).matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

test.each(['README.md', 'CONTRIBUTING.md', 'CHANGELOG.md', ...pages])(
  'the links in %s lead somewhere',
  (page) => {
    const broken = [...prose(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].filter(
      ([, path, anchor]) => {
        const target = path ? join(dirname(page), path) : page;
        return !existsSync(target) || (anchor && !anchorsOf(target).includes(anchor));
      },
    );
    expect(broken.map(([link]) => link)).toEqual([]);
  },
);

test('the README leads to every page', () => {
  expect(pages.filter((page) => !read('README.md').includes(`(${page})`))).toEqual([]);
});

test('every error code is explained', () => {
  const codes = [...read('src/base/errors.ts').matchAll(/^ {2}\| '(\w+)'/gm)].map(([, code]) => code);
  expect(codes).toContain('CLOSED');
  expect(codes.filter((code) => !read('docs/guarantees.md').includes(`\`${code}\``))).toEqual([]);
});

test.each(['docs/architecture.md', 'CONTRIBUTING.md'])('the source files that %s names exist', (page) => {
  const named = [...prose(page).matchAll(/`([a-z][\w/-]*\.ts)`/g)].map(([, path]) => path);
  expect(named.length).toBeGreaterThan(5);
  expect(
    named.filter((path) => !['', 'src/', 'src/replica/'].some((root) => existsSync(root + path))),
  ).toEqual([]);
});
