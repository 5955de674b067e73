export interface TxidRange {
  readonly minTxid: bigint;
  readonly maxTxid: bigint;
}

export function formatTxid(txid: bigint): string {
  return txid.toString(16).padStart(16, '0');
}

/** The range in an LTX file's name, or undefined for any other name. */
export function parseFileName(name: string): TxidRange | undefined {
  if (!/^[0-9a-f]{16}-[0-9a-f]{16}\.ltx$/.test(name)) return undefined;
  const minTxid = BigInt(`0x${name.slice(0, 16)}`);
  const maxTxid = BigInt(`0x${name.slice(17, 33)}`);
  return minTxid >= 1n && minTxid <= maxTxid ? { minTxid, maxTxid } : undefined;
}

/** Both are formatted already. */
export function describeTxids(from: string, to: string): string {
  return from === to ? `TXID ${from}` : `TXIDs ${from} to ${to}`;
}
