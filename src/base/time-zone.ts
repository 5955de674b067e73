import { LitetapError } from './errors.js';

const DAY = 86_400_000;

/** Turns what the clocks of a place read into instants. A reading is given as if it were UTC. */
export class TimeZone {
  readonly name: string;
  /** Left out for UTC, since the first use of `Intl` takes some milliseconds. */
  readonly #format: Intl.DateTimeFormat | undefined;

  /** `name` is an IANA name, or `local` for this machine's zone. */
  constructor(name = 'UTC') {
    try {
      const timeZone = name.toLowerCase() === 'local' ? undefined : name;
      if (name !== 'UTC')
        this.#format = new Intl.DateTimeFormat('en', { timeZone, timeZoneName: 'longOffset' });
    } catch (cause) {
      const shown = JSON.stringify(String(name).slice(0, 60));
      const message = `${shown} is not a time zone: use a name such as Europe/Berlin, or local`;
      throw new LitetapError('INVALID_ARGUMENT', message, { cause });
    }
    this.name = name.toLowerCase() === 'local' ? (this.#format?.resolvedOptions().timeZone ?? name) : name;
  }

  /** The milliseconds by which its clocks are ahead of UTC at `time`. */
  offsetAt(time: number): number {
    if (!this.#format || Number.isNaN(new Date(time).getTime())) return 0;
    const [, sign, hours = 0, minutes = 0, seconds = 0] =
      /GMT([+\-−])(\d+):(\d+)(?::(\d+))?/.exec(this.#format.format(time)) ?? [];
    return (sign === '+' ? 1000 : -1000) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds));
  }

  /** The first instant at which its clocks show `reading`. One that they skip goes by the offset before the change. */
  instantOf(reading: number): number {
    const before = reading - this.offsetAt(reading - DAY);
    const after = reading - this.offsetAt(reading + DAY);
    return [before, after].find((time) => time + this.offsetAt(time) === reading) ?? before;
  }

  /** Whether its clocks jump over `reading`, as they do when summer time begins. */
  skips(reading: number): boolean {
    const time = this.instantOf(reading);
    return !Number.isNaN(time) && time + this.offsetAt(time) !== reading;
  }
}
