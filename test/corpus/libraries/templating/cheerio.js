import { load } from 'cheerio';

export default () => {
  const $ = load('<ul><li>Ada</li><li>Grace</li></ul>');
  $('li').last().addClass('last');
  return { same: { html: $('ul').html() } };
};
