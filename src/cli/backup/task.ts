// What the backup commands share.

import { type Command, Option } from 'commander';
import { ignore } from '../../base/async.js';
import { environment } from '../../base/log.js';
import type { Point } from '../../client/api.js';
import type { BackupPoint } from '../../client/backup-options.js';
import type { FleetOptions } from '../../directory/fleet.js';
import { escapeLine } from '../../output/escape.js';
import { type DirectoryFlags, refusingDirectory, selectionOf } from '../directory.js';
import { interruptSignal } from '../interrupt.js';
import { write } from '../output/stdout.js';
import { type ReplicaFlags, resolveReplica } from '../replica.js';
import { note, warn } from '../report.js';
import { ProgressLine } from './progress.js';

const CHUNK_LENGTH = 64 * 1024;
const FLUSH_EVERY_MS = 100;

export interface ReportFlags {
  readonly format: 'text' | 'json';
}

export function addReportFormat(command: Command): Command {
  return command.addOption(
    new Option('--format <format>', 'how to print the result').choices(['text', 'json']).default('text'),
  );
}

/** One command's work on one replica, with its progress line and its output. */
export class BackupTask {
  readonly options: FleetOptions & { readonly at?: Point };
  readonly #progress = new ProgressLine();
  #text = '';
  #flushed = 0;

  private constructor(
    readonly source: string | undefined,
    options: FleetOptions,
  ) {
    const warning = (message: string) => {
      this.#progress.clear();
      warn(message);
    };
    const logger = environment('LITESTREAM_LOG_LEVEL')
      ? undefined
      : { debug: ignore, info: ignore, warn: warning, error: warning };
    this.options = { ...options, logger, onProgress: this.#progress.show };
  }

  static async run(
    url: string | undefined,
    flags: ReplicaFlags & DirectoryFlags,
    work: (task: BackupTask) => Promise<void>,
  ): Promise<void> {
    const replica = await resolveReplica(url, flags, interruptSignal());
    const task = new BackupTask(replica.source, { ...replica.options, ...selectionOf(flags) });
    try {
      await (flags.allDatabases ? work(task) : refusingDirectory(replica, () => work(task)));
    } finally {
      await task.flush();
    }
  }

  /** Writes `text` as it is. Text that comes quickly is gathered into larger writes. */
  async print(text: string): Promise<void> {
    this.#text += text;
    if (this.#text.length >= CHUNK_LENGTH || Date.now() - this.#flushed >= FLUSH_EVERY_MS) await this.flush();
  }

  /** Lines for people, made safe for a terminal. */
  async printLines(lines: readonly string[]): Promise<void> {
    this.#text += lines.map((line) => `${escapeLine(line)}\n`).join('');
    await this.flush();
  }

  async note(text: string): Promise<void> {
    await this.flush();
    note(text);
  }

  /** Also takes the progress line away, so call it before printing by other means. */
  async flush(): Promise<void> {
    const text = this.#text;
    [this.#text, this.#flushed] = ['', Date.now()];
    this.#progress.clear();
    if (text) await write(text);
  }
}

/** In a form that `--at` and `--from` take. */
export function describePoint({ txid, time }: BackupPoint): string {
  return txid === null ? time : `txid:${txid} (${time})`;
}

/** `40 s`, `12 min`, `3 h`, `9 days`. */
export function describeAge(seconds: number): string {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 2 * 3600) return `${Math.round(seconds / 60)} min`;
  return seconds < 2 * 86_400 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86_400)} days`;
}
