/** For `ps`. Linux cuts it to the length of the command line that it replaces, so what matters most comes first. */
export function setTitle(role: string): void {
  // Unlike an assignment, this does not throw if a step has made the title read-only.
  Reflect.set(process, 'title', `warmfork ${role}`);
}
