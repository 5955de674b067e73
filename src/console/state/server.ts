// What the server has, and the status and history of the database that is shown. All are kept fresh.
import { batch, computed, effect, signal } from '@preact/signals';
import type { Permissions, Position, ReplicaStatus } from '../../service/operations/replies.js';
import { Api, listDatabases, readOffer } from '../http/api.js';
import { keepAsking } from '../http/asking.js';
import { ApiError } from '../http/request.js';
import { link, travel } from './address.js';
import { isVisible } from './clock.js';
import { pageOf } from './link.js';
import { chosenZone } from './zone.js';

const STATUS_MS = 1000;
const SITE_MS = 5000;
const HISTORY_MS = 10_000;

/** Null if the server has just one database, and undefined until it has answered. */
export const databases = signal<readonly string[] | null | undefined>(undefined);
const offer = signal<Awaited<ReturnType<typeof readOffer>> | undefined>(undefined);
export const dashboards = computed(() => offer.value?.dashboards ?? []);
export const role = computed(() => offer.value?.role);
/** The server refuses the rest anyway. The page only keeps from offering it. */
export const may = computed<Partial<Permissions['may']>>(() => offer.value?.may ?? {});
/** The last status that came, and the browser's time then. */
export const status = signal<(ReplicaStatus & { readonly heardAt: number }) | undefined>(undefined);
/** Why there is no newer one. */
export const statusFailure = signal<ApiError | undefined>(undefined);
export const history = signal<readonly Position[] | ApiError | undefined>(undefined);
export const points = computed(() => (history.value instanceof ApiError ? [] : (history.value ?? [])));

const isDirectory = computed(() => (databases.value === undefined ? undefined : databases.value !== null));
export const database = computed(() => (isDirectory.value ? link.value.database : undefined));
/** Counts the times that the same routes have turned out to serve other data. */
const replacements = signal(0);
/** The routes of the database that is shown. Every answer belongs to one of these, and goes with it. */
export const api = computed(() => {
  void [replacements.value, role.value];
  return isDirectory.value === undefined ? undefined : new Api(database.value, () => chosenZone.peek());
});
/** Undefined in a directory, until a database is chosen. */
const databaseApi = computed(() =>
  isDirectory.value && database.value === undefined ? undefined : api.value,
);
export const shownPage = computed(() => (api.value && !databaseApi.value ? 'fleet' : pageOf(link.value)));

function poll<T>(
  refreshMs: number,
  ask: (signal: AbortSignal) => Promise<T>,
  hear: (outcome: T | ApiError) => void,
) {
  const stop = new AbortController();
  if (isVisible.value) void keepAsking(() => ask(stop.signal), { refreshMs }, stop.signal, hear);
  return () => stop.abort();
}

/** Servers behind one balancer count restarts each for itself, so only a new highest count is news. */
let mostRestarts = 0;

function hearStatus(heard: ReplicaStatus | ApiError): void {
  statusFailure.value = heard instanceof ApiError ? heard : undefined;
  const last = status.value;
  if (heard instanceof ApiError) {
    // Only a server that has just started says this, and of which replica it does not say.
    if (last && heard.isDamage) replacements.value++;
    return;
  }
  const isReplaced = last && (last.url !== heard.url || heard.restarts > mostRestarts);
  mostRestarts = last?.url === heard.url ? Math.max(mostRestarts, heard.restarts) : heard.restarts;
  batch(() => {
    status.value = { ...heard, heardAt: Date.now() };
    if (!isReplaced) return;
    replacements.value++;
    // One history's TXIDs mean nothing in another.
    travel({ at: undefined, from: undefined });
  });
}

async function readSite(signal: AbortSignal) {
  const offered = await readOffer(signal);
  // A server that was started again may have changed between one database and a directory.
  const isKnown = databases.peek() !== undefined && statusFailure.peek()?.code !== 'NOT_FOUND';
  return { offered, names: isKnown ? databases.peek() : await listDatabases() };
}

export function watchServer(): void {
  effect(() =>
    poll(SITE_MS, readSite, (site) => {
      if (!databaseApi.value) statusFailure.value = site instanceof ApiError ? site : undefined;
      if (site instanceof ApiError) return;
      if (JSON.stringify(site.offered) !== JSON.stringify(offer.value)) offer.value = site.offered;
      databases.value = site.names;
    }),
  );
  api.subscribe(() => {
    [status.value, statusFailure.value, history.value] = [undefined, undefined, undefined];
  });
  effect(() => {
    const routes = databaseApi.value;
    return routes && poll(STATUS_MS, (signal) => routes.status(signal), hearStatus);
  });
  effect(() => {
    const routes = databaseApi.value;
    const hear = (heard: Position[] | ApiError) => {
      history.value = heard;
    };
    return routes && may.value.past ? poll(HISTORY_MS, (signal) => routes.history(signal), hear) : undefined;
  });
}
