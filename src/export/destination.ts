// Where an export goes: one file, or a folder with a manifest. Its files are drafts until all of them are whole.
import { readFile, rm, rmdir, stat } from 'node:fs/promises';
import { basename, dirname, extname, join, resolve } from 'node:path';
import { ignore } from '../base/async.js';
import { invalid } from '../base/errors.js';
import { locally } from '../formats/local-file.js';
import { existing, OutputFile } from '../restore/output-file.js';
import { staysInside } from '../store/keys/folder-tree.js';
import type { ExportFormat, ExportOptions } from './api.js';

const FORMATS: readonly ExportFormat[] = ['sqlite', 'parquet', 'csv', 'ndjson'];
const MANIFEST = 'manifest.json';
const MANIFEST_VERSION = 1;
const BY_EXTENSION: ReadonlyMap<string, ExportFormat> = new Map([
  ...['.db', '.sqlite', '.sqlite3'].map((extension) => [extension, 'sqlite'] as const),
  ['.jsonl', 'ndjson'],
  ...FORMATS.map((format) => [`.${format}`, format] as const),
]);

const taken = (path: string) => invalid(`${path} exists already; use --force to replace it`);

export class Destination {
  readonly format: ExportFormat;
  /** The one file's name, or undefined for a folder. */
  readonly onlyFile: string | undefined;
  readonly #folder: string;
  readonly #force: boolean;
  /** By their paths from the folder. */
  readonly #drafts = new Map<string, OutputFile>();
  /** The folders that the drafts needed, and that were not there. */
  readonly #newFolders = new Set<string>();

  private constructor(output: string, { format, force }: ExportOptions, isForDirectory: boolean) {
    const implied = /[/\\]$/.test(output) ? undefined : BY_EXTENSION.get(extname(output).toLowerCase());
    this.format = format ?? implied ?? 'parquet';
    if (!FORMATS.includes(this.format)) throw invalid(`format must be one of ${FORMATS.join(', ')}`);
    if (implied && implied !== this.format)
      throw invalid(`${output} is no name for an export as ${this.format}`);
    if (implied && isForDirectory)
      throw invalid(`the export of a directory needs a folder, and ${output} names a file`);
    const isFile = implied !== undefined || (this.format === 'sqlite' && !isForDirectory);
    this.onlyFile = isFile ? basename(resolve(output)) : undefined;
    this.#folder = isFile ? dirname(resolve(output)) : resolve(output);
    this.#force = force ?? false;
  }

  /** `work` gives the manifest. If it fails, nothing is left. */
  static async fill<Manifest extends object>(
    output: string,
    options: ExportOptions,
    isForDirectory: boolean,
    work: (destination: Destination) => Promise<Manifest>,
  ): Promise<Manifest> {
    if (typeof output !== 'string' || output === '')
      throw invalid('export needs the path of a file or a folder to write');
    const destination = new Destination(output, options, isForDirectory);
    await destination.#assertFree(destination.onlyFile ?? MANIFEST);
    try {
      const manifest = await work(destination);
      await destination.#publish(manifest);
      return manifest;
    } finally {
      await destination.#cleanUp();
    }
  }

  /** `file` is a path from the folder. Writing it again replaces its draft. */
  async write<T>(file: string, fill: (draft: OutputFile) => Promise<T>): Promise<T> {
    const path = join(this.#folder, file);
    await this.#assertFree(file);
    await this.#drafts.get(file)?.discard();
    for (let folder = dirname(path); !(await stat(folder).catch(ignore)); folder = dirname(folder))
      this.#newFolders.add(folder);
    const draft = await OutputFile.create(path);
    this.#drafts.set(file, draft);
    const result = await fill(draft);
    await draft.finish();
    return result;
  }

  async #assertFree(file: string): Promise<void> {
    const path = join(this.#folder, file);
    if ((await existing(path)) && !this.#force) throw taken(path);
  }

  /** The manifest goes first and comes last, so a folder that has one is whole. */
  async #publish(manifest: object): Promise<void> {
    if (!this.onlyFile) {
      await this.write(MANIFEST, (draft) =>
        draft.write(
          [Buffer.from(`${JSON.stringify({ litetapExport: MANIFEST_VERSION, ...manifest }, null, 2)}\n`)],
          0,
        ),
      );
      const outdated = (await this.#earlierFiles()).filter((file) => !this.#drafts.has(file));
      for (const file of [MANIFEST, ...outdated])
        await locally(file, () => rm(join(this.#folder, file), { force: true }));
    }
    for (const draft of this.#drafts.values())
      if (!(await draft.publish(this.#force))) throw taken(draft.name);
  }

  /** Those of the export that this one replaces. A table or a tenant that has gone must not live on in them. */
  async #earlierFiles(): Promise<string[]> {
    const files: string[] = [];
    const note = (key: string, value: unknown) => {
      if (key === 'file' && typeof value === 'string' && staysInside(value)) files.push(value);
      return value;
    };
    const text = await readFile(join(this.#folder, MANIFEST), 'utf8').catch(() => 'null');
    try {
      const earlier = JSON.parse(text, note);
      return earlier?.litetapExport === MANIFEST_VERSION ? files : [];
    } catch {
      return [];
    }
  }

  async #cleanUp(): Promise<void> {
    for (const draft of this.#drafts.values()) await draft.discard();
    // Only those that are empty go, the deepest first.
    for (const folder of [...this.#newFolders].sort().reverse()) await rmdir(folder).catch(ignore);
  }
}
