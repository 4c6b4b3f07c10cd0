import sanitize from 'sanitize-html';

export default () => ({ same: { html: sanitize('<b onclick="x()">bold</b><script>x()</script>') } });
