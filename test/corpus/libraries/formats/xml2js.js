import xml2js from 'xml2js';

export default async () => ({ same: { json: JSON.stringify(await xml2js.parseStringPromise('<a><b>1</b></a>')) } });
