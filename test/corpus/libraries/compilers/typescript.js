import ts from 'typescript';

export default () => ({ same: { code: ts.transpile('enum Size { Small } const size: Size = Size.Small;') } });
