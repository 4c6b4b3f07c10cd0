import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

/** The absolute path of a file in this package's dist/. Throws if this code was moved, as by a bundler. */
export function packageFile(path: string): string {
  const url = new URL(`../${path}`, import.meta.url || 'file:///');
  if (url.protocol === 'file:' && existsSync(url)) return fileURLToPath(url);
  throw new Error(
    `warmfork cannot find its own dist/${path}. If this program is bundled, mark warmfork as external ` +
      '(for esbuild, --external:warmfork) and install it beside the bundle.',
  );
}
