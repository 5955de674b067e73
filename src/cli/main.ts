#!/usr/bin/env node
import * as diff from './commands/diff.js';
import * as exportCommand from './commands/export.js';
import * as history from './commands/history.js';
import * as info from './commands/info.js';
import * as ls from './commands/ls.js';
import * as mcp from './commands/mcp.js';
import * as query from './commands/query.js';
import * as restore from './commands/restore.js';
import * as serve from './commands/serve.js';
import * as shell from './commands/shell.js';
import * as verify from './commands/verify.js';
import * as watch from './commands/watch.js';
import { createProgram, run } from './program.js';

const program = createProgram();
// In the order of `--help`. Each loads its heavy modules only when it runs.
for (const command of [
  query,
  shell,
  watch,
  ls,
  info,
  history,
  verify,
  diff,
  restore,
  exportCommand,
  serve,
  mcp,
])
  command.register(program);

await run(program);
