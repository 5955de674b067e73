declare module 'wa-sqlite/dist/*.mjs' {
  const createModule: import('./load-sqlite.js').Glue['default'];
  export default createModule;
}
