import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import ts from 'typescript5';
import { ROOT } from '../helpers/harness.js';

test('every public name, and each of its members, has a doc comment in the declarations', () => {
  const { exports } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const entries = Object.values(exports).flatMap((entry) => (entry.import ? join(ROOT, entry.import.types) : []));
  const program = ts.createProgram(entries, { module: ts.ModuleKind.NodeNext, types: [] });
  const checker = program.getTypeChecker();
  const isOurs = ({ declarations, name }) =>
    !name.startsWith('#') && declarations?.some((one) => one.getSourceFile().fileName.startsWith(join(ROOT, 'dist')));

  const names = entries
    .flatMap((entry) => checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(entry))))
    .map((symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol))
    .flatMap((symbol) => {
      const isType = symbol.flags & (ts.SymbolFlags.Interface | ts.SymbolFlags.Class);
      const members = (
        isType ? checker.getDeclaredTypeOfSymbol(symbol) : checker.getTypeOfSymbol(symbol)
      ).getProperties();
      return [
        [symbol.name, symbol],
        ...members.filter(isOurs).map((member) => [`${symbol.name}.${member.name}`, member]),
      ];
    });
  const hasComment = (symbol) => symbol.getDocumentationComment(checker).length > 0;
  assert.ok(names.length > 300);
  assert.deepEqual(
    names.filter(([, symbol]) => !hasComment(symbol)).map(([name]) => name),
    [],
  );
});
