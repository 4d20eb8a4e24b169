/** One plot over time, drawn by uPlot, with a line for each replica and a mark at the start of each run. */
import { useEffect, useRef, useState } from "preact/hooks";
import uPlot from "uplot";
import type { Measure, Plots } from "../../protocol";
import { showBytes, showPercent, showTime, total } from "../format";
import { useWindowEvents } from "../hooks";
import { currentTheme, THEME_EVENT } from "../shell/theme";

const HEIGHT = 170;
const SHORTEST_SPAN = 60;
/** Replicas' lines differ by their dashes, and not by colour alone. */
export const DASHES = [[], [6, 3], [2, 3], [10, 3, 2, 3]];

const MEASURES = {
  cpu: { title: "CPU", show: showPercent, tick: (share: number) => `${share}%`, least: 4, steps: undefined },
  memory: {
    title: "Memory",
    show: showBytes,
    tick: showBytes,
    least: 1024 ** 2,
    steps: Array.from({ length: 30 }, (_, power) => 2 ** (power + 14)),
  },
} as const;

const colourOf = (name: string): string => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

function drawStarts({ ctx, bbox, valToPos }: uPlot, starts: readonly number[], colour: string): void {
  const unit = devicePixelRatio;
  const marks = starts.map((time) => Math.round(valToPos(time, "x", true)));
  ctx.save();
  [ctx.strokeStyle, ctx.fillStyle, ctx.lineWidth] = [colour, colour, unit];
  ctx.setLineDash([3 * unit, 3 * unit]);
  for (const x of marks.filter((mark) => mark >= bbox.left && mark <= bbox.left + bbox.width)) {
    ctx.globalAlpha = 0.45;
    ctx.stroke(new Path2D(`M${x} ${bbox.top}v${bbox.height}`));
    ctx.globalAlpha = 1;
    ctx.fill(new Path2D(`M${x} ${bbox.top}l${4 * unit} ${-6 * unit}h${-8 * unit}z`));
  }
  ctx.restore();
}

function optionsFor(measure: Measure, lines: number): Omit<uPlot.Options, "width"> {
  const { tick, least, steps } = MEASURES[measure];
  const [colour, grid] = [colourOf(measure), { stroke: colourOf("rule"), width: 1 }];
  const axis = {
    stroke: colourOf("muted"),
    font: `11px ${getComputedStyle(document.body).fontFamily}`,
    ticks: { show: false },
  };
  const clock = (time: number, step: number): string =>
    new Date(time * 1000).toTimeString().slice(0, step < 60 ? 8 : 5);
  return {
    height: HEIGHT,
    padding: [10, 22, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false, y: false } },
    scales: {
      x: { range: (_, first, last) => [Math.min(first, last - SHORTEST_SPAN), last] },
      y: { range: (_, __, highest) => [0, Math.max(least, (highest ?? 0) * 1.15)] },
    },
    axes: [
      {
        ...axis,
        grid: { show: false },
        size: 26,
        space: 80,
        values: (_, times, __, ___, step) => times.map((time) => clock(time, step)),
      },
      {
        ...axis,
        grid,
        size: 46,
        incrs: steps,
        values: (_, values) => values.map((value) => (value === 0 ? "0" : tick(value))),
      },
    ],
    series: [
      {},
      ...Array.from({ length: lines }, (_, index) => ({
        stroke: colour,
        width: 1.75,
        dash: DASHES[index % DASHES.length]?.map((length) => length * devicePixelRatio),
        fill: lines === 1 ? `${colour}22` : undefined,
        // A short run may have only one sample, which no line would show.
        points: { show: false, size: 4, fill: colour, filter: loneSamples },
      })),
    ],
  };
}

function loneSamples({ data }: uPlot, line: number): number[] {
  const values = [...(data[line] ?? [])];
  const isMissing = (index: number): boolean => (values[index] ?? null) === null;
  return [...values.keys()].filter((index) => !isMissing(index) && isMissing(index - 1) && isMissing(index + 1));
}

export function Plot({ measure, plots, starts }: { measure: Measure; plots: Plots; starts: readonly number[] }) {
  useWindowEvents(THEME_EVENT);
  const { times, series } = plots;
  const { title, show } = MEASURES[measure];
  const [box, chart, marks] = [useRef<HTMLDivElement>(null), useRef<uPlot>(null), useRef(starts)];
  const [pointed, setPointed] = useState<number | null>(null);
  const data: uPlot.AlignedData = [[...times], ...series.map((one) => [...one[measure]])];
  marks.current = starts;

  useEffect(() => {
    const element = box.current;
    if (!element) return;
    const markColour = colourOf("mark");
    const hooks = {
      draw: [(plot: uPlot) => drawStarts(plot, marks.current, markColour)],
      setCursor: [({ cursor }: uPlot) => setPointed(cursor.idx ?? null)],
    };
    const plot = new uPlot({ ...optionsFor(measure, series.length), width: element.clientWidth, hooks }, data, element);
    const watcher = new ResizeObserver(() => plot.setSize({ width: element.clientWidth, height: HEIGHT }));
    watcher.observe(element);
    chart.current = plot;
    return () => {
      watcher.disconnect();
      plot.destroy();
    };
  }, [currentTheme(), series.length]);
  useEffect(() => chart.current?.setData(data), [plots, starts.join()]);

  const totals = times.map((_, index) => total(series.map((one) => one[measure][index] ?? null)));
  const known = totals.filter((value) => value !== null);
  const summary = known.length > 0 ? `highest ${show(Math.max(...known))}` : "no samples in this time";
  const pointedTime = pointed === null ? undefined : times[pointed];
  const marked = starts.filter((time) => time >= (times[0] ?? Infinity)).length;
  return (
    <figure>
      <figcaption>
        <strong>{title}</strong>
        <span class="muted">
          {pointedTime === undefined
            ? summary
            : `${show(totals[pointed ?? 0] ?? null)} at ${showTime(pointedTime * 1000)}`}
          {series.length > 1 && known.length > 0 && ", in all"}
        </span>
      </figcaption>
      <div ref={box} class="plot" role="img" aria-label={`${title} over time: ${summary}; starts marked: ${marked}`} />
    </figure>
  );
}
