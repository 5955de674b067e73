declare module 'wa-sqlite/dist/wa-sqlite-async.mjs' {
  const createModule: import('../../../engine/load-sqlite.js').Glue['default'];
  export default createModule;
}
