/** The small plot in a row of the list. The number beside it says the same to a screen reader. */
import { type Measure, SPARK_BASE } from "../../protocol";

const WIDTH = 72;
const HEIGHT = 22;

export function Spark({ digits, measure }: { digits: string; measure: Measure }) {
  const step = WIDTH / Math.max(1, digits.length - 1);
  const heightOf = (digit: string): number =>
    2 + (HEIGHT - 4) * (1 - Number.parseInt(digit, SPARK_BASE) / (SPARK_BASE - 1));
  const stretches = [...digits.matchAll(/\S+/g)].map(({ 0: stretch, index }) => {
    const points = [...stretch].map(
      (digit, offset) => `${((index + offset) * step).toFixed(1)} ${heightOf(digit).toFixed(1)}`,
    );
    const line = `M${points.join("L")}h0`;
    return { line, area: `${line}V${HEIGHT}H${(index * step).toFixed(1)}z` };
  });
  return (
    <svg class={`spark ${measure}`} viewBox={`0 0 ${WIDTH} ${HEIGHT}`} preserveAspectRatio="none" aria-hidden="true">
      <path class="area" d={stretches.map(({ area }) => area).join("")} />
      <path class="line" d={stretches.map(({ line }) => line).join("")} />
    </svg>
  );
}
