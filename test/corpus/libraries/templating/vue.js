import { createSSRApp } from 'vue';
import { renderToString } from 'vue/server-renderer';

const List = { props: ['names'], template: '<ul><li v-for="name in names">{{ name }}</li></ul>' };

export default async () => ({ same: { html: await renderToString(createSSRApp(List, { names: ['Ada', '<b>'] })) } });
