// For `verbose`: adds up where the processes of test files have spent their time.
import type { TestModule } from 'vitest/node';

const seconds = (ms: number): string => `${(ms / 1000).toFixed(1)} s`;

export class Timings {
  #count = 0;
  #startMs = 0;

  /** `ms` is how long a file waited for its process, and so includes the building of a template. */
  addStart(ms: number): void {
    this.#count++;
    this.#startMs += ms;
  }

  describe(files: TestModule[]): string {
    const sumOf = (pick: (file: ReturnType<TestModule['diagnostic']>) => number): number =>
      files.reduce((sum, file) => sum + pick(file.diagnostic()), 0);
    const importMs = sumOf((file) => file.setupDuration + file.collectDuration);
    const parts = [
      `${seconds(this.#startMs)} waiting for processes`,
      `${seconds(sumOf((file) => file.environmentSetupDuration + file.prepareDuration))} preparing them`,
      `${seconds(importMs)} in imports and setup files`,
      `${seconds(sumOf((file) => file.duration))} in tests`,
    ];
    return `${this.#count} processes spent ${parts.join(', ')}.`;
  }
}
