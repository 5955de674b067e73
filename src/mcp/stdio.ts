import { once } from 'node:events';
import { serveStdio } from '@modelcontextprotocol/server/stdio';
import { ignore } from '../base/async.js';
import type { Role } from '../client/api.js';
import type { Source } from '../platform/node/open-replica.js';
import type { ServiceOptions } from '../service/operations/limits.js';
import { checkRules } from '../service/operations/roles.js';
import { openService } from '../service/operations/service.js';
import { createMcpServer } from './server.js';

/** Serves one client until it closes stdin, or `signal` aborts. */
export async function serveOnStdio(
  source: Source,
  options: ServiceOptions,
  role: Role | undefined,
  signal: AbortSignal,
): Promise<void> {
  const service = await openService(source, options);
  try {
    if (role) await checkRules(service, role);
    const onerror = (error: Error) => service.log.notice(error.message);
    const connection = serveStdio(() => createMcpServer(service, role), { onerror });
    await once(process.stdin, 'end', { signal }).catch(ignore);
    await connection.close();
  } finally {
    await service.close();
  }
}
