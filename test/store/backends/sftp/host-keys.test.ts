import { expect, test } from 'vitest';
import { fingerprintOf, knownHostKeys, parseHostKey } from '../../../../src/store/backends/sftp/host-keys.js';
import { errorWith } from '../../helpers.js';

const BLOB = Buffer.from('\0\0\0\x0bssh-ed25519 a key');
const KEY = `ssh-ed25519 ${BLOB.toString('base64')}`;

test.each([
  [`Store.test,10.0.0.1 ${KEY} a comment\r`, 22, true],
  [`*.test ${KEY}`, 22, true],
  [`[store.test]:2222 ${KEY}`, 2222, true],
  [`store.test ${KEY}`, 2222, false],
  [`store.test.other,storeXtest ${KEY}`, 22, false],
  [`*.test,!store.test ${KEY}`, 22, false],
  [`# store.test ${KEY}`, 22, false],
  [`@cert-authority store.test ${KEY}`, 22, false],
  [`store.test ${KEY}\n@revoked * ${KEY}`, 22, false],
])('known_hosts %j, for port %i: %s', (text, port, trusted) => {
  expect(knownHostKeys(text, 'store.test', port).fingerprints).toEqual(trusted ? [fingerprintOf(BLOB)] : []);
});

test('hostKey is a public key, a line of ssh-keyscan or a fingerprint', () => {
  for (const text of [KEY, `${KEY} root@store\n`, `store.test ${KEY}`, fingerprintOf(BLOB)]) {
    expect(parseHostKey(text).fingerprints).toEqual([fingerprintOf(BLOB)]);
  }
  expect(() => parseHostKey('yes')).toThrow(errorWith('STORE_MISCONFIGURED', 'hostKey'));
});
