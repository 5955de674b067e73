import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { readPolicy } from '../../src/config/policy.js';
import { readRole } from '../../src/index.js';

const folder = mkdtempSync(join(tmpdir(), 'litetap-policy-'));
afterAll(() => rmSync(folder, { recursive: true }));
const path = join(folder, 'access.yml');
const env = { A: 'one: "#two"', B: 'b', EMPTY: '' };

async function read(text) {
  writeFileSync(path, text);
  return (await readPolicy(path)).map(({ role, token }) => ({ ...role, token: token(env) }));
}

const POLICY = `roles:
  admin: { token: "\${A}" }
  flow: { token: \${B}, tables: [] }
  support:
    token: pa$$word
    hide: &secrets [django_session, "*.api_key"]
  acme:
    databases:
      - eu/acme.db
    hide: *secrets
    past: No
`;

test.for([
  ['UTF-8', POLICY],
  ['UTF-16 with CRLF', Buffer.from(`\ufeff${POLICY.replaceAll('\n', '\r\n')}`, 'utf16le')],
])('a policy in %s gives its roles, with tokens from the file or the environment', async ([, text]) => {
  const hide = ['django_session', '*.api_key'];
  expect(await read(text)).toEqual([
    { name: 'admin', token: env.A },
    { name: 'flow', token: 'b', tables: [] },
    { name: 'support', token: 'pa$$word', hide },
    { name: 'acme', databases: ['eu/acme.db'], hide, past: false },
  ]);
  expect(await readRole(path, 'admin')).toEqual({ name: 'admin' });
  await expect(readRole(path, 'Admin')).rejects.toThrow('it has admin, flow, support, acme');
});

test.for([
  ['roles:\n  a:\n    token: s3cret\n    hidden: [x]', /line 4: there is no key "hidden"/],
  ['roles:\n  a:\n    hide: [x]\n    hide: [y]', /line 4: a role has "hide" twice/],
  ['roles:\n  a: {}\n  a: {}', /line 3: roles has "a" twice/],
  ['roles:\n  a:\n    token: s3cret\n  hide: [x]', /line 4: hide must be indented/],
  ['roles:\n  a:\n    token: s3cret\nhide: [x]', /line 4: there is no key "hide"/],
  ['roles:\n  a:\n    token: s3cret\n---\nhide: [x]', /line 4: .*one YAML document/],
  ['roles:\n  a:\n    tables:\n    # - x', /tables has no value/],
  ['roles:\n  a:\n    hide: x', /line 3: hide must be a list/],
  ['roles:\n  a:\n    hide: [*.x]', /line 3: .*quotes/],
  ['roles:\n  a:\n    past: never', /line 3: past must be true or false/],
  ['roles:\n  a:\n    past: ""', /line 3: past must be true or false/],
  ['roles:\n  a:\n  b: {}', /line 2: a role needs/],
  ['roles:\n  a: { token:s3cret }', /line 2: there is no key "token:…"/],
  ['roles:\n  a: { token: $UNSET }', /line 2: \$UNSET is not set/],
  ['roles:\n  a: { token: $EMPTY }', /line 2: \$EMPTY is not set/],
  [`roles:\n  a:\n    token: \${UNSET:-s3cret}`, /line 3: a token is either text or one variable/],
  ['roles:', /at least one role/],
])('a mistake names its line, and no token: %j', async ([text, message]) => {
  const error = await read(text).catch((thrown) => thrown);
  expect(error.message).toMatch(message);
  expect(error.message).not.toContain('s3cret');
});
