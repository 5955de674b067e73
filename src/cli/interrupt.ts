import { constants } from 'node:os';
import { ignore } from '../base/async.js';
import { LitetapError } from '../base/errors.js';

const controller = new AbortController();
let isListening = false;

/** The exit code that shells expect after the signal that came, if one did. */
export const interruption: { exitCode?: number } = {};

/**
 * Aborts on Ctrl-C, SIGTERM or a hang-up, or when nobody reads stdout any more, so that a command can clean up.
 * A second Ctrl-C ends the process at once, as does the first in a command that never calls this. With `keepsHangUp`,
 * the command has another use for that signal.
 */
export function interruptSignal({ keepsHangUp = false } = {}): AbortSignal {
  if (!isListening) {
    isListening = true;
    for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
      if (name === 'SIGHUP' && keepsHangUp) continue;
      // A terminal that closes can send its signal twice.
      process[name === 'SIGHUP' ? 'on' : 'once'](name, () => {
        if (name === 'SIGHUP') process.stderr.on('error', ignore);
        interruption.exitCode = 128 + constants.signals[name];
        interrupt(new LitetapError('ABORTED', 'interrupted'));
      });
    }
  }
  return controller.signal;
}

export function interrupt(reason: LitetapError): void {
  controller.abort(reason);
}
