/** For `ps`. Linux cuts it to the length of the command line that it replaces, so what matters most comes first. */
export function setTitle(role: string): void {
  process.title = `warmfork ${role}`;
}
