/** The part of `step` that answers a change in watched files, and the halt of a rolling restart. */
import { plural } from "../../base/text";
import type { ServiceEvent } from "../events";
import { isLive, mayRun, runOf } from "../queries";
import type { Draft } from "./draft";

type Event<Type> = Extract<ServiceEvent, { type: Type }>;

export function onFilesChanged(draft: Draft, { file, others, time }: Event<"files-changed">): void {
  const { record } = draft;
  const { phase } = record;
  // After `git pull; cronmon restart`, the current run began after the change, and already has the new files.
  if (!mayRun(record) || (runOf(record)?.startedAt ?? 0) > time || phase.name === "waiting") return;
  const what = `${file}${others > 0 ? ` and ${plural(others, "other file")}` : ""} changed`;
  draft.report(isLive(phase) ? "stopping" : "starting", what);
  if (isLive(phase)) draft.askForRestart(phase, "watch");
  else draft.startAfresh("watch");
}

export function onRollHalted(draft: Draft, { by, old, all }: Event<"roll-halted">): void {
  const { record } = draft;
  const { phase } = record;
  if (!record.replica) {
    const text = `${by} did not start properly; ${old} of ${plural(all, "replica")} ${old === 1 ? "is" : "are"} still on the old code`;
    draft.report("halted", text, true);
    draft.emit({ type: "alert", event: "roll-halted", reason: { code: "roll-halted", text }, outputOf: by });
  } else if (isLive(phase)) {
    record.phase = {
      ...phase,
      run: { ...phase.run, isRestartAsked: false, haltedBy: by, keptBecause: { code: "roll-halted", name: by } },
    };
  }
}
