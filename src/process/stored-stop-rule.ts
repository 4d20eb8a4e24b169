/** Checks a stop rule that was read from a file. */
import { hasShape } from "../base/shape";
import { isSignal } from "../base/signals";
import type { StopRule } from "./stop-progress";

export function isStopRule(value: unknown): value is StopRule {
  return hasShape(value, { timeout: "number" }) && isSignal(value.signal);
}
