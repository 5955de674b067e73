// The seam between the app and its pages: Query, a dashboard, What happened? and Backup.
import type { Api } from '../http/api.js';
import type { Position, Warned } from '../http/replies.js';
import type { Link } from './link.js';

/** `travel` is a move along the timeline, of which many may come in a row. */
export type Cause = 'run' | 'travel';

/** The app calls these. It has already shown the page's section, or hidden it. */
export interface Page {
  /** Shows what the link asks for. It is called again whenever the link or the database changes. */
  show(api: Api, link: Link, cause: Cause): void;
  /** Stops asking the server: the page is hidden, or there is no database. */
  stop(): void;
  /** Drops all that came from the last database. */
  clear(): void;
  /** The theme has changed. */
  redraw?(): void;
}

/** What a page may ask of the app. */
export interface Host {
  link(): Link;
  /** Changes the link, and shows its page again. Back undoes it. */
  go(changes: Partial<Link>): void;
  /** Changes the link to describe what the page already shows. */
  note(changes: Partial<Link>): void;
  /** Tells which state the server found for the point that was `asked` in one of the link's fields. */
  arrived(field: 'at' | 'from', asked: string | undefined, reply: Position & Warned): void;
}
