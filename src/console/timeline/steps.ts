export const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];

const STEPS = [
  ...[1, 5, 15, 30].map((seconds) => seconds * 1000),
  ...[1, 2, 5, 10, 15, 30].map((minutes) => minutes * MINUTE),
  ...[1, 2, 3, 6, 12].map((hours) => hours * HOUR),
  ...[1, 2, 7, 14, 30, 90].map((days) => days * DAY),
];

/** The shortest round length of time that is at least `least` milliseconds. */
export function roundStep(least: number): number {
  return STEPS.find((each) => each >= least) ?? Math.ceil(least / DAY) * DAY;
}
