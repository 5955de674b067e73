// `require('litetap')`: the same modules, through Node's require() of ES modules, so there is one of each class.
// TypeScript tells a declaration's format by its package.json, so CommonJS needs its own copy of them.
import { cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path/posix';

const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));
const entries = Object.values(exports).filter((entry) => entry.require);

const declarations = new Set(entries.map((entry) => join(entry.import.types)));
for (const path of declarations) {
  cpSync(path, path.replace('dist/', 'dist/commonjs/'));
  for (const [, name] of readFileSync(path, 'utf8').matchAll(/(?:from |import ?\(?)['"](\.[^'"]+)\.js['"]/g))
    declarations.add(join(dirname(path), `${name}.d.ts`));
}
for (const entry of entries) {
  const path = entry.require.default;
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, `module.exports = require('${relative(dirname(path), entry.import.default)}');\n`);
}
writeFileSync('dist/commonjs/package.json', '{ "type": "commonjs" }\n');
