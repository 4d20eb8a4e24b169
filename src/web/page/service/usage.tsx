/** A service's CPU and memory over a span of time that the reader chooses. */
import { useState } from "preact/hooks";
import type { RunRow } from "../../../history/row";
import type { Plots } from "../../protocol";
import { usePolled } from "../hooks";
import { Failure } from "../notice";
import { DASHES, Plot } from "./plot";

const SPANS = { "10 min": 600, "1 hour": 3600, "24 hours": 86_400 };
const REFRESH = 2000;

export function Usage({ name, runs }: { name: string; runs: readonly RunRow[] }) {
  const [seconds, setSeconds] = useState(SPANS["10 min"]);
  const { data: plots, error } = usePolled<Plots>("plots", {
    query: { name, seconds: String(seconds) },
    every: REFRESH,
  });
  const starts = runs
    .filter(({ result }) => result !== "skipped")
    .map(({ started_at }) => Date.parse(started_at) / 1000);
  const series = plots?.series ?? [];
  return (
    <section class="card" aria-labelledby="usage">
      <div class="card-heading">
        <h2 id="usage">Usage</h2>
        <span class="key muted">start of a run</span>
        <div class="choices">
          {Object.entries(SPANS).map(([label, span]) => (
            <button key={label} type="button" aria-pressed={span === seconds} onClick={() => setSeconds(span)}>
              {label}
            </button>
          ))}
        </div>
      </div>
      <Failure error={error} />
      <div class="plots">
        {plots && <Plot measure="cpu" plots={plots} starts={starts} />}
        {plots && <Plot measure="memory" plots={plots} starts={starts} />}
      </div>
      {series.length > 1 && series.length <= DASHES.length && (
        <ul class="legend muted">
          {series.map((line, index) => (
            <li key={line.name}>
              <svg aria-hidden="true">
                <path d="M0 4h24" stroke-dasharray={DASHES[index]?.join()} />
              </svg>
              {line.name}
            </li>
          ))}
        </ul>
      )}
    </section>
  );
}
