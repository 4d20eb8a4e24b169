/** How a service's state is shown: always by a word and a shape, as well as a colour. */

import type { ServiceState } from "../../service/queries";
import { describePingFailure } from "../../service/sentences";
import type { Row } from "../protocol";
import { showSeconds, showTime } from "./format";
import { Icon, type IconName } from "./icon";

export type Tone = "good" | "bad" | "busy" | "planned" | "off";

const TONES: Record<ServiceState, Tone> = {
  running: "good",
  done: "good",
  scheduled: "planned",
  waiting: "busy",
  starting: "busy",
  stopping: "busy",
  backoff: "bad",
  failed: "bad",
  invalid: "bad",
  stopped: "off",
  disabled: "off",
};

export const TONE_ICONS: Record<Tone, IconName> = {
  good: "check",
  bad: "alert",
  busy: "dots",
  planned: "clock",
  off: "minus",
};

export const toneOf = ({ state, trouble }: Row): Tone => (trouble === null ? (TONES[state] ?? "busy") : "bad");

export const Badge = ({ tone, children }: { tone: Tone; children: string }) => (
  <span class={`badge ${tone}`}>
    <Icon name={TONE_ICONS[tone]} />
    {children}
  </span>
);

/** Of one service, or of all the replicas of a script. */
export function StateBadge({ members }: { members: readonly Row[] }) {
  const [first] = members;
  if (!first) return null;
  const tones = members.map(toneOf);
  const tone = tones.includes("bad") ? "bad" : new Set(tones).size > 1 ? "busy" : toneOf(first);
  const isAlike = members.every(({ state }) => state === first.state);
  const running = members.filter(({ state }) => state === "running").length;
  return <Badge tone={tone}>{isAlike ? first.state : `${running} of ${members.length} up`}</Badge>;
}

/** All that there is to say of its state. The supervisor words a job's next time in its own zone, so that is made anew. */
export function noteOf(row: Row): string {
  const { reason, reason_code, trouble, problem, status_text, ping_failure, next_run, state } = row;
  const isBetweenRuns = state === "scheduled" && next_run !== null;
  const wait = isBetweenRuns ? Math.max(0, Math.round((Date.parse(next_run) - Date.now()) / 1000)) : 0;
  const main = isBetweenRuns ? `next run in ${showSeconds(wait)} (${showTime(next_run)})` : reason;
  const hasFailed = isBetweenRuns && reason_code !== "scheduled" && trouble !== null && trouble !== problem;
  const isFailing = state === "running" && trouble !== null && problem === null && reason === null;
  return [
    hasFailed && `last run failed: ${trouble}`,
    main,
    isFailing && `it is failing: ${trouble}`,
    problem !== null && problem !== reason && `its last edit is not applied: ${problem}`,
    ping_failure && describePingFailure(ping_failure),
    status_text,
  ]
    .filter(Boolean)
    .join("; ");
}
