import { readdirSync, readFileSync, writeFileSync } from 'node:fs';

/** The licences of the packages that `files` belong to, each text once under the packages that share it. */
export function notices(files) {
  const folders = new Set(
    [...files].flatMap((path) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path) ?? []),
  );
  const packagesByText = new Map();
  for (const folder of [...folders].sort()) {
    const { name, version, license } = JSON.parse(readFileSync(`${folder}/package.json`, 'utf8'));
    const texts = readdirSync(folder)
      .filter((file) => /^(licen[cs]e|notice)/i.test(file))
      .map((file) => readFileSync(`${folder}/${file}`, 'utf8').trim());
    if (texts.length === 0 && !license) throw new Error(`${name} is bundled, and names no licence`);
    const text = texts.join('\n\n') || `Licence: ${license}`;
    packagesByText.set(text, [...(packagesByText.get(text) ?? []), `${name} ${version}`]);
  }
  return [...packagesByText].map(([text, names]) => `${names.join(', ')}\n\n${text}`).join('\n\n---\n\n');
}

/** For bundles that are served or copied without the package around them. The source map's line stays last. */
export function addNotices({ outputs }) {
  for (const [path, { inputs }] of Object.entries(outputs)) {
    if (path.endsWith('.map')) continue;
    const comment = `/*! Bundled libraries\n\n${notices(Object.keys(inputs)).replaceAll('*/', '* /')}\n*/\n`;
    const text = readFileSync(path, 'utf8');
    writeFileSync(
      path,
      text.replace(/(\/[/*]# sourceMappingURL=.*\n)?$/, (map) => comment + map),
    );
  }
}
