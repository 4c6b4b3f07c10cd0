import { XMLParser } from 'fast-xml-parser';

const parser = new XMLParser();

export default () => ({ same: { tree: parser.parse('<a><b>1</b></a>') } });
