/** The small charts of `top`. */
import type { ServiceStatus } from "../../control/protocol";

const KEPT = 60;
/** A full block would run into the line above. */
const BARS = "▁▂▃▄▅▆▇";
/** So that the noise of an idle service does not fill its chart. */
const LEAST_SCALE = { cpu_percent: 10, memory_bytes: 1 };

type Measure = keyof typeof LEAST_SCALE;

/** Each service's CPU and memory in the latest samples. */
export class History {
  #samples = new Map<string, Pick<ServiceStatus, Measure>[]>();

  add(services: readonly ServiceStatus[]): void {
    this.#samples = new Map(
      services.map(({ name, cpu_percent, memory_bytes }) => [
        name,
        [...(this.#samples.get(name) ?? []).slice(1 - KEPT), { cpu_percent, memory_bytes }],
      ]),
    );
  }

  /** A bar for each sample, the latest at the right, scaled from 0 to the highest sample. */
  chart(name: string, measure: Measure, width: number): string {
    const values = (this.#samples.get(name) ?? []).slice(-width).map((sample) => sample[measure]);
    const scale = Math.max(LEAST_SCALE[measure], ...values.map((value) => value ?? 0));
    const bars = values.map((value) => (value === null ? " " : BARS[Math.round((value / scale) * (BARS.length - 1))]));
    return bars.join("").padStart(width);
  }
}
