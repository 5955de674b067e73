import type { DatabaseFault, Findings } from './api.js';

/** As in `integrity_check`. */
export const MOST_FAULTS = 100;

/** Collects findings, each once. */
export class FindingList implements Findings {
  readonly faults: DatabaseFault[] = [];
  readonly unchecked: string[] = [];
  /** Counts the repeated ones too, and those past the limit. */
  faultCount = 0;

  get isFull(): boolean {
    return this.faults.length >= MOST_FAULTS;
  }

  fault(message: string, page: number | null = null): void {
    this.faultCount++;
    if (!this.isFull && !this.faults.some((known) => known.message === message))
      this.faults.push({ message, page });
  }

  /** `owner` is what the page belongs to, such as `table "t"`. */
  pageFault(owner: string, page: number, problem: string): void {
    this.fault(`page ${page} of ${owner}: ${problem}`, page);
  }

  skip(what: string, reason: string): void {
    this.add({ faults: [], unchecked: [`${what}: ${reason}`] });
  }

  add({ faults, unchecked }: Findings): void {
    for (const { message, page } of faults) this.fault(message, page);
    for (const item of unchecked) if (!this.unchecked.includes(item)) this.unchecked.push(item);
  }

  /** In an order that does not depend on which worker was quicker. */
  sorted(): Findings {
    const byText = (a: string, b: string) => a.localeCompare(b, 'en', { numeric: true });
    const byPage = (a: DatabaseFault, b: DatabaseFault) => (a.page ?? 2 ** 32) - (b.page ?? 2 ** 32);
    const faults = this.faults.toSorted((a, b) => byPage(a, b) || byText(a.message, b.message));
    return { faults, unchecked: this.unchecked.toSorted() };
  }
}
