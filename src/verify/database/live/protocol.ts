// The messages between a comparison and the process that reads the live database. Each question gets one reply.
import type { SentError } from '../../../engine/protocol.js';
import type { DatabaseSize } from '../../../sqlite/header.js';

/** Where the process finds the file to copy the database to: the first after its standard streams and its channel. */
export const COPY_FD = 4;

export type Question =
  /** Answered with the size of the copy, once it is complete. */
  | { readonly path: string }
  /** Answered with whether the database has had this fingerprint, from the state of the copy on. */
  | { readonly fingerprint: number };

export type Reply = { readonly value: DatabaseSize | boolean } | { readonly error: SentError };
