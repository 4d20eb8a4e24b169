/** The CPU and memory of each service over time, in a fixed amount of memory. */
import type { ServiceStatus } from "../../control/protocol";
import { type Measure, type Plots, SPARK_BASE } from "../protocol";

const SPARK_LENGTH = 30;
/** So that the noise of an idle service does not fill its small plot. */
const LEAST_SCALE: Record<Measure, number> = { cpu: 10, memory: 1 };

type Sample = Pick<ServiceStatus, "name" | "cpu_percent" | "memory_bytes">;

/** The latest `size` periods of `step` milliseconds in which there was a look, each with the highest value seen. */
class Ring {
  readonly #step: number;
  readonly #times: Float64Array;
  readonly #values = new Map<string, Record<Measure, Float32Array>>();
  #count = 0;

  constructor(step: number, size: number) {
    this.#step = step;
    this.#times = new Float64Array(size);
  }

  add(time: number, samples: readonly Sample[]): void {
    const size = this.#times.length;
    // A clock that has been set back would make the plots double back.
    if (time < this.timeAt(this.#count - 1)) this.#count = 0;
    const periodOf = (moment: number): number => Math.floor(moment / this.#step);
    const isNew = this.#count === 0 || periodOf(time) !== periodOf(this.timeAt(this.#count - 1));
    if (isNew) this.#count++;
    const slot = (this.#count - 1) % size;
    this.#times[slot] = time;
    if (isNew) for (const { cpu, memory } of this.#values.values()) [cpu[slot], memory[slot]] = [NaN, NaN];
    const blank = (): Float32Array => new Float32Array(size).fill(NaN);
    const raise = (values: Float32Array, value: number | null): void => {
      if (value !== null) values[slot] = Math.max(values[slot] || 0, value);
    };
    for (const { name, cpu_percent, memory_bytes } of samples) {
      if (memory_bytes === null && cpu_percent === null) continue;
      const values = this.#values.get(name) ?? { cpu: blank(), memory: blank() };
      this.#values.set(name, values);
      raise(values.cpu, cpu_percent);
      raise(values.memory, memory_bytes);
    }
  }

  keepOnly(names: ReadonlySet<string>): void {
    for (const name of this.#values.keys()) if (!names.has(name)) this.#values.delete(name);
  }

  /** The numbers of the last periods, oldest first. */
  latest(most = Infinity): number[] {
    const length = Math.min(most, this.#count, this.#times.length);
    return Array.from({ length }, (_, index) => this.#count - length + index);
  }

  timeAt(period: number): number {
    return this.#times[period % this.#times.length] ?? 0;
  }

  valueAt(period: number, name: string, measure: Measure): number | null {
    const value = this.#values.get(name)?.[measure][period % this.#times.length] ?? NaN;
    return Number.isNaN(value) ? null : Math.round(value * 10) / 10;
  }
}

export class Samples {
  /** Ten minutes while a tab is open, and longer while there are fewer looks. */
  readonly #fine = new Ring(2000, 300);
  /** A day. */
  readonly #coarse = new Ring(120_000, 720);

  /** Undefined stands for a supervisor that did not answer, which leaves a gap and forgets nobody. */
  add(time: number, samples: readonly Sample[] | undefined): void {
    const names = samples && new Set(samples.map(({ name }) => name));
    for (const ring of [this.#fine, this.#coarse]) {
      if (names) ring.keepOnly(names);
      ring.add(time, samples ?? []);
    }
  }

  spark(name: string, measure: Measure): string {
    const values = this.#fine.latest(SPARK_LENGTH).map((period) => this.#fine.valueAt(period, name, measure));
    const scale = Math.max(LEAST_SCALE[measure], ...values.map((value) => value ?? 0));
    const digitOf = (value: number): string => Math.round((value / scale) * (SPARK_BASE - 1)).toString(SPARK_BASE);
    return values.map((value) => (value === null ? " " : digitOf(value))).join("");
  }

  plots(names: readonly string[], since: number): Plots {
    const pointsOf = (ring: Ring) => ring.latest().map((period) => ({ ring, period, time: ring.timeAt(period) }));
    const fine = pointsOf(this.#fine);
    const older = pointsOf(this.#coarse).filter(({ time }) => time < (fine[0]?.time ?? Infinity));
    const points = [...older, ...fine].filter(({ time }) => time >= since);
    const valuesOf = (name: string, measure: Measure) =>
      points.map(({ ring, period }) => ring.valueAt(period, name, measure));
    return {
      times: points.map(({ time }) => time / 1000),
      series: names.map((name) => ({ name, cpu: valuesOf(name, "cpu"), memory: valuesOf(name, "memory") })),
    };
  }
}
