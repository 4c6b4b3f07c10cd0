import MarkdownIt from 'markdown-it';

const markdown = new MarkdownIt({ linkify: true, typographer: true });

export default () => ({ same: { html: markdown.render('# Title\n\n"One" *two* -- three') } });
