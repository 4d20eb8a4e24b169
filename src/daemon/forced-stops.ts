/** How a process that cleans up after a dead supervisor tells the next one which services it had to kill. */
import { appendFileSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { attempt } from "../base/errors";
import { hasShape } from "../base/shape";
import type { Instance } from "../instance/instance";
import type { StopRule } from "../process/stop-progress";
import { isStopRule } from "../process/stored-stop-rule";

/** `service` is the service's key. */
type ForcedStop = StopRule & { readonly service: number; readonly time: number };

const pathOf = ({ state }: Instance): string => join(state, "forced-stops");

export function noteForcedStop(instance: Instance, service: number, { signal, timeout }: StopRule): void {
  const line = `${JSON.stringify({ service, signal, timeout, time: Date.now() })}\n`;
  attempt(() => appendFileSync(pathOf(instance), line, { mode: 0o600 }));
}

export function readForcedStops(instance: Instance): Map<number, ForcedStop> {
  const lines = attempt(() => readFileSync(pathOf(instance), "utf8").split("\n")) ?? [];
  const stops = lines
    .map((line): unknown => attempt(() => JSON.parse(line)))
    .filter((stop): stop is ForcedStop => hasShape(stop, { service: "number", time: "number" }) && isStopRule(stop));
  return new Map(stops.map((stop) => [stop.service, stop]));
}

export function takeForcedStops(instance: Instance): Map<number, ForcedStop> {
  const stops = readForcedStops(instance);
  if (stops.size > 0) attempt(() => rmSync(pathOf(instance)));
  return stops;
}
