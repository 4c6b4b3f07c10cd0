/** Sets the title in `ps`. Linux truncates it to the original command line's length, so put what matters first. */
export function setTitle(role: string): void {
  // Unlike an assignment, this does not throw if a step has made the title read-only.
  Reflect.set(process, 'title', `warmfork ${role}`);
}
