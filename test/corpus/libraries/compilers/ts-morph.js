import { Project } from 'ts-morph';

const project = new Project({ useInMemoryFileSystem: true });

export default () => ({
  same: {
    names: project
      .createSourceFile('a.ts', 'function f() {}', { overwrite: true })
      .getFunctions()
      .map((f) => f.getName()),
  },
});
