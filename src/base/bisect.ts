/** The first position below `length` at which `holds` does, given that it goes on holding; else `length`. */
export async function bisect(length: number, holds: (position: number) => Promise<boolean>): Promise<number> {
  let [low, high] = [0, length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (await holds(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}
