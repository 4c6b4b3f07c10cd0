// Which installed package a file belongs to.
import { readFileSync } from 'node:fs';

const PACKAGE_FOLDER = /^.*\/node_modules\/((?:@[^/]+\/)?[^/]+)\//;

/** `file` is a path or a URL. */
interface InFile {
  file: string | undefined;
}

/** The name of the package. Undefined for the user's own code. */
export const packageOf = ({ file = '' }: InFile): string | undefined => PACKAGE_FOLDER.exec(file)?.[1];

function readMajorVersion(folder: string): string {
  try {
    const { version } = JSON.parse(readFileSync(`${folder}package.json`, 'utf8').trim()) as { version: string };
    return /^(0\.)?\d+/.exec(version)?.[0] ?? '';
  } catch {
    return '';
  }
}

const versionsByFolder = new Map<string, string>();

/** The package's major version, such as "10", or "0.35" before 1.0. Empty if it is unknown. */
export function majorVersionOf({ file = '' }: InFile): string {
  const folder = PACKAGE_FOLDER.exec(file)?.[0] ?? '';
  const version = versionsByFolder.get(folder) ?? readMajorVersion(folder);
  versionsByFolder.set(folder, version);
  return version;
}
