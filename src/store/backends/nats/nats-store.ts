import { JetStreamApiCodes, type JetStreamManager } from '@nats-io/jetstream';
import { LitetapError, messageOf, throwIfAborted } from '../../../base/errors.js';
import { SharedConnection } from '../../connection/shared-connection.js';
import { connectionFailure, fieldOf, fileChanged, fileMissing, noBucket } from '../../failures.js';
import { foldersInside, objectsInside } from '../../keys/bucket-keys.js';
import type { StoreSettings } from '../../settings.js';
import type { ListOptions, Store, StoreObject } from '../../store.js';
import { displayUrl, invalidUrl, keyRoot, parseStoreUrl, requireHost } from '../../store-url.js';
import { Catalogue } from './catalogue.js';
import { ChunkReader, ChunksGone } from './chunks.js';
import { jetStreamOpener } from './connection.js';

const FORM = 'nats://host/bucket';

/** A `nats://` replica, in a JetStream object store. */
export async function createNatsStore(location: string, settings: StoreSettings): Promise<Store> {
  const parsed = parseStoreUrl(location);
  const host = requireHost(parsed, FORM);
  const [bucket = '', ...path] = parsed.path.split('/');
  if (!/^[\w-]+$/.test(bucket))
    throw invalidUrl(`must look like ${FORM}, with letters, digits, - and _ in the bucket`);
  const url = displayUrl(parsed);
  const root = keyRoot(path.join('/'));
  const connection = new SharedConnection(await jetStreamOpener(parsed, settings));
  const catalogue = new Catalogue(bucket);
  const chunks = new ChunkReader(bucket, catalogue);

  async function* connected<T>(
    signal: AbortSignal | undefined,
    work: (manager: JetStreamManager) => AsyncIterable<T>,
  ) {
    try {
      yield* connection.use(signal, work);
    } catch (error) {
      throw sortFailure(error, host, bucket);
    }
  }

  const list = (prefix: string, { signal }: ListOptions = {}) =>
    connected<StoreObject[]>(signal, async function* (manager) {
      while (!(await catalogue.advance(manager))) {
        throwIfAborted(signal);
        yield [];
      }
      yield objectsInside(root, catalogue.objects(root + prefix));
    });

  return {
    url,
    list,

    async folders(prefix, options) {
      let objects: StoreObject[] = [];
      for await (const page of list(prefix, options)) {
        options?.onProgress?.();
        objects = page;
      }
      return foldersInside(
        prefix,
        objects.map(({ key }) => key),
      );
    },

    read: (object, range) =>
      connected(range.signal, async function* (manager) {
        try {
          yield* chunks.read(manager, object, range);
        } catch (error) {
          if (!(error instanceof ChunksGone)) throw error;
          await catalogue.advance(manager);
          throw catalogue.has(root + object.key)
            ? fileChanged(url, object.key)
            : fileMissing(url, object.key);
        }
      }),

    close: () => connection.close(),
  };
}

function sortFailure(cause: unknown, host: string, bucket: string): LitetapError {
  if (cause instanceof LitetapError) return cause;
  const reason = messageOf(cause);
  if (fieldOf(cause, 'code') === JetStreamApiCodes.StreamNotFound) return noBucket(bucket, host);
  if (/authoriz|authentication|permissions violation/i.test(reason)) {
    const advice = `check the credentials, and that they may read stream OBJ_${bucket} and make consumers on it`;
    return new LitetapError('STORE_DENIED', `${host} refused us (${reason}); ${advice}`, { cause });
  }
  if (reason.includes("does not support 'tls'")) {
    return new LitetapError('STORE_MISCONFIGURED', `${host} does not offer TLS; check the tls setting`, {
      cause,
    });
  }
  // The client wraps a socket's error, and reports JetStream as not enabled while a server starts.
  const inner = fieldOf(cause, 'cause');
  return connectionFailure(host, fieldOf(inner, 'code') ? inner : cause);
}
