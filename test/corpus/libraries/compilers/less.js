import less from 'less';

export default async () => ({ same: { css: (await less.render('@gap: 4px; a { b { margin: @gap * 2 } }')).css } });
