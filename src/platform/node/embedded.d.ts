declare module 'litetap:embedded' {
  /** Each program as one CommonJS script. */
  export const sources: Record<import('./programs.js').Program, string>;
  /** In base64. */
  export const wasm: string;
}
