/** A set of pending promises that are all resolved or rejected together. It can be reused afterwards. */
export class Waiters<Value = void> {
  #waiting: { resolve: (value: Value) => void; reject: (error: Error) => void }[] = [];

  get hasAny(): boolean {
    return this.#waiting.length > 0;
  }

  wait(): Promise<Value> {
    return new Promise((resolve, reject) => this.#waiting.push({ resolve, reject }));
  }

  resolve(value: Value): void {
    if (this.hasAny) for (const { resolve } of this.#waiting.splice(0)) resolve(value);
  }

  /** Returns whether anybody was waiting. */
  reject(error: Error): boolean {
    const waiting = this.#waiting.splice(0);
    for (const { reject } of waiting) reject(error);
    return waiting.length > 0;
  }
}
