import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import { hasCode } from '../base/errors.js';
import { escapeLines } from '../output/escape.js';
import { normalizeArguments } from './arguments.js';
import { interruption } from './interrupt.js';
import { OUTPUT_CLOSED, watchOutput } from './output/stdout.js';
import { printError } from './report.js';

const USAGE_FAILURE = 2;

export function createProgram(): Command {
  const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };
  return new Command('litetap')
    .description('SQL on a Litestream backup, where it lies: no restore, and no writes.')
    .version(version)
    .exitOverride()
    .configureOutput({
      outputError: (text, write) => write(`litetap: ${escapeLines(text.replace(/^error: /, '').trim())}\n`),
    })
    .addHelpText(
      'after',
      `${examples(
        `litetap query s3://backups/app.db 'select count(*) from orders'`,
        `litetap query s3://backups/app.db --at '1 hour ago' --format csv 'select * from orders'`,
        'litetap shell --config /etc/litestream.yml /data/app.db',
      )}\n\nRun "litetap COMMAND --help" for a command's options.`,
    );
}

/** For `command.addHelpText('after', …)`. */
export function examples(...lines: string[]): string {
  return `\nExamples:\n${lines.map((line) => `  ${line}`).join('\n')}`;
}

/** Runs the command line. A command fails by throwing, or by setting `process.exitCode`. */
export async function run(program: Command): Promise<void> {
  watchOutput();
  try {
    await program.parseAsync(normalizeArguments(program, process.argv.slice(2)), { from: 'user' });
  } catch (error) {
    if (error instanceof CommanderError) {
      process.exitCode = error.exitCode === 0 ? 0 : USAGE_FAILURE;
    } else if (hasCode(error, 'ABORTED') && interruption.exitCode) {
      process.exitCode = interruption.exitCode;
    } else if (error !== OUTPUT_CLOSED) {
      printError(error);
      process.exitCode = 1;
    }
  }
}
