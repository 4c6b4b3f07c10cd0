import { marked } from 'marked';

marked.use({ breaks: true });

export default () => ({ same: { html: marked.parse('# Title\n\nOne *two*\nthree') } });
