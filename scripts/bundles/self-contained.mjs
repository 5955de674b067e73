// The library for bundlers, which take the `module` export condition: one file that needs no other beside it,
// in any output format. Node does not take that condition, so nobody else loads it.
import { readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { resolve } from 'node:path';
import { PROGRAMS, readSqliteWasm } from '../../dist/platform/node/programs.js';
import { bundle, sharedErrors } from '../bundle.mjs';

const OPTIONAL = Object.keys(JSON.parse(readFileSync('package.json', 'utf8')).peerDependencies);
/** It can bring compiled add-ons, which fail a bundler even in an application that never reads SFTP. */
const NEVER_BUNDLED = ['ssh2'];
const NODE = { platform: 'node', target: 'node20', mainFields: ['module', 'main'] };

/** Swaps programs.ts for its twin, and gives that twin `contents` as `litetap:embedded`. */
const embedding = (contents) => ({
  name: 'embedding',
  setup(bundler) {
    bundler.onResolve({ filter: /\/programs\.js$/ }, ({ resolveDir, path }) =>
      resolve(resolveDir, path) === resolve('src/platform/node/programs.js')
        ? { path: resolve('src/platform/node/programs-embedded.ts') }
        : undefined,
    );
    bundler.onResolve({ filter: /^litetap:embedded$/ }, () => ({ path: 'embedded', namespace: 'litetap' }));
    bundler.onLoad({ filter: /./, namespace: 'litetap' }, () => ({ contents }));
  },
});

/** A `require()` that is left in an ES module fails, so Node's own modules are imported for it. */
const importedBuiltins = {
  name: 'imported-builtins',
  setup(bundler) {
    bundler.onResolve({ filter: /^[\w:/]+$/ }, ({ path, kind }) => {
      if (!isBuiltin(path)) return undefined;
      const name = path.replace(/^(node:)?/, 'node:');
      return kind === 'require-call' ? { path: name, namespace: 'required' } : { path: name, external: true };
    });
    bundler.onResolve({ filter: /^imported:/ }, ({ path }) => ({
      path: path.slice(9),
      namespace: 'imported',
    }));
    bundler.onLoad({ filter: /./, namespace: 'required' }, ({ path }) => ({
      contents: `module.exports = require('imported:${path}').default;`,
    }));
    bundler.onLoad({ filter: /./, namespace: 'imported' }, ({ path }) => ({
      contents: `export { default } from '${path}';`,
    }));
  },
};

/**
 * A store's client is imported inside `try`, so that a bundler takes it if it is installed and goes on if not.
 * Failing that, it is looked for when the bundle runs.
 */
const optionalClients = {
  name: 'optional-clients',
  setup(bundler) {
    bundler.onResolve({ filter: /^[@\w]/ }, ({ path, importer, namespace }) => {
      if (!OPTIONAL.includes(path)) return undefined;
      if (namespace === 'optional') return { path, external: true };
      return { path: `${path} ${importedNames(importer, path).join(',')}`, namespace: 'optional' };
    });
    bundler.onLoad({ filter: /./, namespace: 'optional' }, ({ path }) => {
      const [name, names] = path.split(' ');
      const contents = `import { importBeside } from './optional-client.js';
        let client, failure;
        ${NEVER_BUNDLED.includes(name) ? '' : `try { client = await import('${name}'); } catch (error) { failure = error; }`}
        client ??= await importBeside('${name}', failure);
        export const { ${names} } = client;
        export default client.default;`;
      return { contents, resolveDir: resolve('src/store') };
    });
  },
};

/** What a source file takes from a package, by `import { … } from` or by `{ … } = await import()`. */
function importedNames(file, name) {
  const pattern = new RegExp(`\\{([^{}]*)\\}(?: from | = await import\\()'${name}'`, 'g');
  return [...readFileSync(file, 'utf8').matchAll(pattern)]
    .flatMap(([, list]) => list.split(','))
    .flatMap((item) => (/^\s*type\s/.test(item) ? [] : (/\w+/.exec(item) ?? [])))
    .filter((item, index, all) => all.indexOf(item) === index);
}

async function scriptOf(path) {
  const { outputFiles } = await bundle({
    ...NODE,
    entryPoints: [`src/${path}.ts`],
    format: 'cjs',
    minifyWhitespace: true,
    sourcemap: false,
    write: false,
    // wa-sqlite reads it only to find the WebAssembly, which it is handed.
    define: { 'import.meta.url': '"file:///"' },
    plugins: [embedding('export const sources = {}, wasm = embeddedWasm;')],
  });
  return outputFiles[0].text;
}

const sources = {};
for (const [name, path] of Object.entries(PROGRAMS)) sources[name] = await scriptOf(path);
const wasm = Buffer.from(readSqliteWasm()).toString('base64');

await bundle({
  ...NODE,
  entryPoints: ['src/index.ts'],
  outfile: 'dist/self-contained/index.js',
  format: 'esm',
  plugins: [
    sharedErrors,
    embedding(`export const sources = ${JSON.stringify(sources)}, wasm = "${wasm}";`),
    importedBuiltins,
    optionalClients,
  ],
});
