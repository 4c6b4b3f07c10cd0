import FormData from 'form-data';

export default () => {
  const form = new FormData();
  form.append('total', '42');
  const boundary = form.getBoundary();
  return { same: { body: String(form.getBuffer()).replaceAll(boundary, '') }, unique: [boundary] };
};
