/** A service's latest runs, as a strip of bars: the height is the duration, and the icon and colour are the result. */
import { useEffect, useRef } from "preact/hooks";
import { plural } from "../../../base/text";
import type { RunRow } from "../../../history/row";
import type { RunCause } from "../../../service/run-notes";
import type { RunOutput } from "../../protocol";
import { showBytes, showSeconds, showTime } from "../format";
import { type Polled, usePolled } from "../hooks";
import { Icon } from "../icon";
import { LogLine } from "../log/lines";
import { Failure } from "../notice";
import { linkTo, linkToService, type RunChoice } from "../route";
import { Badge, TONE_ICONS, type Tone } from "../state";

const REFRESH = 3000;
const LIVE_REFRESH = 1000;
/** In pixels. */
const [LOWEST_BAR, HIGHEST_BAR] = [4, 70];

const TONES: Record<RunRow["result"], Tone> = {
  running: "planned",
  success: "good",
  failure: "bad",
  interrupted: "bad",
  stopped: "off",
  skipped: "busy",
};

export const useRuns = (name: string, cue: string): Polled<RunRow[]> =>
  usePolled("runs", { query: { name }, every: REFRESH, cue });

const CAUSES: Record<RunCause, string> = {
  schedule: "on schedule",
  user: "started by a command",
  crash: "after a crash",
  exit: "after an exit",
  edit: "after an edit",
  boot: "as cronmon started",
  watch: "after its files changed",
};

const secondsOf = ({ duration_seconds }: RunRow): number => duration_seconds ?? 0;

function remarkOn({ lines, has_more, lost }: RunOutput): string | undefined {
  if (has_more) return "These are its last lines. The log has the earlier ones.";
  if (lost !== "none")
    return `${lost === "all" ? "Its output" : "The start of its output"} has been rotated away or cleared.`;
  return lines.length === 0 ? "It has printed nothing." : undefined;
}

const titleOf = (service: string, of: string, number: number | null): string =>
  `${number === null ? "A run" : `Run ${number}`}${of === service ? "" : ` of ${of}`}`;

function factsOf(row: RunRow): string {
  const { started_at, cause, duration_seconds, peak_memory_bytes, cpu_seconds } = row;
  return [
    showTime(started_at),
    duration_seconds !== null && showSeconds(duration_seconds),
    cause && CAUSES[cause],
    peak_memory_bytes !== null && `peak memory ${showBytes(peak_memory_bytes)}`,
    cpu_seconds !== null && `CPU time ${showSeconds(cpu_seconds)}`,
  ]
    .filter(Boolean)
    .join(" · ");
}

function OpenRun({ name, chosen, row }: { name: string; chosen: RunChoice; row: RunRow | undefined }) {
  const { data: output, error } = usePolled<RunOutput>("output", {
    query: { name: chosen.of, run: String(chosen.number) },
    every: row?.result === "running" ? LIVE_REFRESH : undefined,
  });
  const [panel, pane] = [useRef<HTMLDivElement>(null), useRef<HTMLDivElement>(null)];
  const remark = output && remarkOn(output);
  // What went wrong is at the end.
  useEffect(() => {
    pane.current?.scrollTo(0, pane.current.scrollHeight);
  }, [output?.lines.length]);
  useEffect(() => {
    panel.current?.scrollIntoView({ block: "nearest" });
  }, [output === undefined]);
  return (
    <div ref={panel} class="run">
      <div class="card-heading">
        <div class="title">
          <h3>{titleOf(name, chosen.of, chosen.number)}</h3>
          {row && <Badge tone={TONES[row.result]}>{row.result}</Badge>}
          {row && <span class="muted">{factsOf(row)}</span>}
        </div>
        <a class="close" href={linkToService(name)} aria-label="Close this run">
          <Icon name="close" />
        </a>
      </div>
      {row?.reason && <p class={TONES[row.result] === "bad" ? "trouble" : ""}>{row.reason}</p>}
      <Failure error={error} />
      {output && (
        // biome-ignore lint/a11y/noNoninteractiveTabindex: the keyboard must be able to scroll it
        <div ref={pane} class="terminal" role="log" aria-live="off" aria-label="Output of the run" tabIndex={0}>
          {remark && <p class="edge">{remark}</p>}
          {output.lines.map((line, index) => (
            <LogLine key={index} {...line} />
          ))}
        </div>
      )}
    </div>
  );
}

export function Runs({ name, runs, chosen }: { name: string; runs: Polled<RunRow[]>; chosen: RunChoice | undefined }) {
  const rows = runs.data ?? [];
  const longest = Math.max(0.001, ...rows.map(secondsOf));
  const isChosen = (row: RunRow): boolean => row.name === chosen?.of && row.run === chosen.number;
  const strip = useRef<HTMLOListElement>(null);
  useEffect(() => {
    strip.current?.scrollTo(strip.current.scrollWidth, 0);
  }, [rows.at(-1)?.started_at]);
  const failures = rows.filter(({ result }) => TONES[result] === "bad").length;
  return (
    <section class="card" aria-labelledby="runs">
      <div class="card-heading">
        <h2 id="runs">Runs</h2>
        {rows.length > 0 && (
          <span class="muted">
            {plural(rows.length, "run")}, {failures || "none"} failed; the longest is {showSeconds(longest)}
          </span>
        )}
      </div>
      <Failure error={runs.error} />
      {runs.data?.length === 0 && <p class="muted">No run has been recorded yet.</p>}
      {rows.length > 0 && (
        <ol ref={strip} class="strip">
          {rows.map((row) => {
            const label = `${titleOf(name, row.name, row.run)}: ${[row.result, factsOf(row), row.reason].filter(Boolean).join(" · ")}`;
            const run = row.run === null || isChosen(row) ? undefined : { of: row.name, number: row.run };
            return (
              <li key={`${row.name} ${row.run} ${row.started_at}`} class={TONES[row.result]}>
                <a
                  href={linkTo({ view: "service", name, run })}
                  aria-label={label}
                  title={label}
                  aria-current={isChosen(row)}
                >
                  <span
                    class="bar"
                    style={{ height: `${LOWEST_BAR + ((HIGHEST_BAR - LOWEST_BAR) * secondsOf(row)) / longest}px` }}
                  />
                  <Icon name={row.result === "running" ? "play" : TONE_ICONS[TONES[row.result]]} />
                </a>
              </li>
            );
          })}
        </ol>
      )}
      {chosen && (
        <OpenRun key={`${chosen.of} ${chosen.number}`} name={name} chosen={chosen} row={rows.find(isChosen)} />
      )}
    </section>
  );
}
