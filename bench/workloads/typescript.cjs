const ts = require('typescript5');

exports.job = (source) => ts.transpileModule(source, { compilerOptions: { target: 'es2022' } }).outputText;
