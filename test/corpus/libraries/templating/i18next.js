import i18next from 'i18next';

await i18next.init({ lng: 'en', resources: { en: { translation: { items_other: '{{count}} items' } } } });

export default () => ({ same: { text: i18next.t('items', { count: 2 }) } });
