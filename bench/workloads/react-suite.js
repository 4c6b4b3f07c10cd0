// The files of a small React project: components, and a test file for each.
import { vitestConfig } from './vitest-config.js';

const component = (index) => `
import { useState } from 'react';
import { addDays, format } from 'date-fns';
import _ from 'lodash';

export function Tasks({ names }) {
  const [done, setDone] = useState([]);
  return (
    <section>
      <h1>List ${index}: {done.length} done</h1>
      {_.sortBy(names).map((name, day) => (
        <button key={name} disabled={done.includes(name)} onClick={() => setDone([...done, name])}>
          {_.startCase(name)} by {format(addDays(new Date(2030, 0, 1), day), 'MMM d')}
        </button>
      ))}
    </section>
  );
}`;

const tests = (index) => `
import { fireEvent, render, screen } from '@testing-library/react';
import { Tasks } from './tasks${index}.jsx';

test('starts in a clean process', () => {
  expect(globalThis.leftBehind).toBeUndefined();
  globalThis.leftBehind = ${index};
});

test('lists the tasks in order', () => {
  render(<Tasks names={['walk-dog', 'buy-milk']} />);
  expect(screen.getByText('Buy Milk by Jan 1')).toBeInTheDocument();
  expect(screen.getByText('Walk Dog by Jan 2')).toBeEnabled();
});

test('counts what is done', () => {
  render(<Tasks names={['buy-milk']} />);
  fireEvent.click(screen.getByText(/Buy Milk/));
  expect(screen.getByText('List ${index}: 1 done')).toBeInTheDocument();
});`;

export function reactSuite(fileCount) {
  const config = vitestConfig({ environment: 'jsdom', setupFiles: ['./setup.js'] });
  const files = { 'vitest.config.js': config, 'setup.js': `import '@testing-library/jest-dom/vitest';` };
  for (let index = 0; index < fileCount; index++) {
    files[`tasks${index}.jsx`] = component(index);
    files[`tasks${index}.test.jsx`] = tests(index);
  }
  return files;
}
