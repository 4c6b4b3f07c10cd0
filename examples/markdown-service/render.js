import { readFileSync } from 'node:fs';
import { Marked } from 'marked';

// Read as the module loads, so a reload picks up a changed layout.
const layout = readFileSync(process.env.LAYOUT ?? new URL('layout.html', import.meta.url), 'utf8');
const marked = new Marked();

/** marked passes raw HTML and links through as they are, so the service sends the page with a policy that disarms them. */
export function render(markdown) {
  return layout.replace('{{body}}', () => marked.parse(markdown));
}
