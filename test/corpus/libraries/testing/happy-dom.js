import { Window } from 'happy-dom';

export default async () => {
  const window = new Window();
  const { body } = window.document;
  window.setTimeout(() => (body.innerHTML = '<p>Ready</p>'));
  await window.happyDOM.waitUntilComplete();
  const text = body.querySelector('p').textContent;
  await window.happyDOM.close();
  return { same: { text } };
};
