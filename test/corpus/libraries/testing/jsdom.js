import { JSDOM } from 'jsdom';
import { eventually } from '../../helpers.js';

const PAGE = '<p></p><script>setTimeout(() => (document.querySelector("p").textContent = Math.random()), 1)</script>';

export default async () => {
  const { window } = new JSDOM(PAGE, { runScripts: 'dangerously' });
  const paragraph = window.document.querySelector('p');
  const timerFired = await eventually(() => paragraph.textContent !== '');
  const unique = [paragraph.textContent, window.crypto.randomUUID()];
  window.close();
  return { same: { timerFired }, unique };
};
