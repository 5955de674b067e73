import { join } from 'node:path';

/** A self-signed certificate for 127.0.0.1, localhost and store.test, in the server's folder. It is its own authority. */
export async function makeCertificate(processes) {
  const [cert, key] = ['cert.pem', 'key.pem'].map((name) => join(processes.dir, name));
  await processes.run('openssl', [
    ...['req', '-x509', '-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-days', '2'],
    ...['-subj', '/CN=localhost', '-addext', 'subjectAltName=IP:127.0.0.1,DNS:localhost,DNS:store.test'],
    ...['-out', cert, '-keyout', key],
  ]);
  return { cert, key };
}
