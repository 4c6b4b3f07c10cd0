import ExcelJS from 'exceljs';

export default async () => {
  const workbook = new ExcelJS.Workbook();
  workbook.addWorksheet('Orders').addRow(['total', 42]);
  const copy = await new ExcelJS.Workbook().xlsx.load(await workbook.xlsx.writeBuffer());
  return { same: { total: copy.getWorksheet('Orders').getCell('B1').value } };
};
