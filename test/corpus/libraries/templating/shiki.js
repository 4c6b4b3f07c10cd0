import { createHighlighter } from 'shiki';

const highlighter = await createHighlighter({ langs: ['js'], themes: ['nord'] });

export default () => ({ same: { html: highlighter.codeToHtml('let a = 1', { lang: 'js', theme: 'nord' }) } });
