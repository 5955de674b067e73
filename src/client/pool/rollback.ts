import { LitetapError } from '../../base/errors.js';
import { keywordOf, tokenize } from '../../sqlite/lexer.js';
import { classify } from '../../sqlite/statements.js';

/**
 * SQLite rolls a transaction back by itself when a write is interrupted, runs out of memory or disk, or meets a
 * `ROLLBACK` conflict clause. The next read would be of a newer snapshot, so the connection refuses it until its user
 * has ended the transaction too.
 */
export class Rollback {
  /** What the statement that ended the transaction failed with, until that is acknowledged. */
  cause: LitetapError | undefined;

  /** The SQL to run for `sql`. Throws if the statement would take the transaction for open. */
  admit(sql: string): string {
    const { cause } = this;
    if (!cause) return sql;
    const { verb } = classify(sql);
    const isRollback = verb === 'rollback' && ![...tokenize(sql)].some((token) => keywordOf(token) === 'to');
    const isCommit = verb === 'commit' || verb === 'end';
    if (isRollback || isCommit || verb === 'begin') this.cause = undefined;
    if (isRollback) return '';
    if (verb === 'begin') return sql;
    const advice = isCommit ? 'nothing was committed' : 'run ROLLBACK, and begin again';
    const message = `SQLite rolled the transaction back when a statement failed (${cause.message}); ${advice}`;
    throw new LitetapError('IN_TRANSACTION', message, { cause });
  }
}
