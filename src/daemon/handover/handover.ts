/** What a supervisor passes to the program that takes its place in the same process, and how that is written and read. */
import { attempt, explained } from "../../base/errors";
import { among, dictionary, flag, list, nullable, number, object, optional, text, variants } from "../../base/form";
import { hasShape } from "../../base/shape";
import type { Instance } from "../../instance/instance";
import { VERSION } from "../../instance/self";
import type { CarriedState } from "../../journal/events";
import type { SavedJournal } from "../../journal/file";
import type { SavedGuard } from "../../process/guard";
import type { Mark } from "../../process/mark";
import type { SavedTracker } from "../../process/tracker";
import { runOf } from "../../service/queries";
import type { SavedSupervisor } from "../../supervisor/lifetime";
import { runId, serviceRecord } from "./record-form";
import { system, tracker } from "./system-form";

/**
 * A change that an older reader would misread takes a new number, and the forms must still read all earlier ones.
 * Release 1.1.0 wrote format 1, in which a reason is a sentence with no code.
 */
export const HANDOVER_FORMAT = 2;

/** In the background, `deaths` is how many supervisors in a row have died soon after their start. */
export type Mode =
  | { readonly isBackground: false; readonly echoes?: boolean; readonly exitWith?: string }
  | { readonly isBackground: true; readonly deaths: number };

/** When cron last ran `tick`, and since when ticks are expected, on the wall clock. Kept in memory only. */
export interface Ticks {
  readonly last: number | null;
  readonly expectedSince: number;
}

export interface Handover {
  readonly format: number;
  readonly version: string;
  /** The monotonic clock's reading. */
  readonly clock: number;
  readonly upgrades: number;
  readonly instance: Instance;
  readonly mode: Mode;
  readonly ticks?: Ticks;
  readonly mark: Mark;
  /** A descriptor that holds the claim. */
  readonly claim: number | undefined;
  readonly journal: SavedJournal;
  readonly guard: SavedGuard | undefined;
  readonly tracker: SavedTracker;
  readonly supervisor: SavedSupervisor & { readonly startedAt: number };
}

const instance = object<Instance>({
  journal: text,
  spelledJournal: text,
  scripts: text,
  isScriptsGiven: flag,
  state: text,
  logs: text,
  socket: text,
  downMarker: text,
});

const mode = variants<Mode>(({ isBackground }) => isBackground, {
  false: object<Extract<Mode, { isBackground: false }>>({
    isBackground: among(false),
    echoes: optional(flag),
    exitWith: optional(text),
  }),
  true: object<Extract<Mode, { isBackground: true }>>({ isBackground: among(true), deaths: number }),
});

const journal = object<SavedJournal>({
  lock: optional(number),
  rotatedLock: optional(number),
  state: optional(
    object<CarriedState>({
      started_at: text,
      pid: optional(number),
      host: optional(text),
      boot_id: optional(text),
      processes: dictionary(number),
    }),
  ),
  outage: optional(object<NonNullable<SavedJournal["outage"]>>({ cause: text, code: optional(text), lost: number })),
});

const FORM = object<Handover>({
  format: number,
  version: text,
  clock: number,
  upgrades: number,
  instance,
  mode,
  ticks: optional(object<Ticks>({ last: nullable(number), expectedSince: number })),
  mark: object<Mark>({ instance: number, generation: number, runId }),
  claim: optional(number),
  journal,
  guard: optional(object<SavedGuard>({ pid: number, writer: number })),
  tracker,
  supervisor: object<Handover["supervisor"]>({ startedAt: number, records: list(serviceRecord), system }),
});

export const formatHandover = (handover: Handover): string => JSON.stringify(FORM.write(handover));

/** Checks now that every run has its processes, since after the exec it is too late to cancel the upgrade. */
function requireProcesses({ tracker, supervisor: { records, system } }: Handover): void {
  const trees = new Set(tracker.trees.map((tree) => tree.runId));
  const runs = new Map(system.runs);
  for (const record of records) {
    const [run, saved] = [runOf(record), runs.get(record.name)];
    const parts = [run, saved?.stopCommand, saved?.reloadCommand, saved?.console?.relay];
    if (run && (!saved || parts.some((part) => part && !trees.has(part.runId))))
      throw new Error(`the processes of ${record.name} are missing`);
  }
  if (system.notifier.running.some(([hook]) => !trees.has(hook.runId)))
    throw new Error("the processes of an alert are missing");
}

/** Throws an error that says why this version cannot take over. */
export function parseHandover(content: string): Handover {
  const json: unknown = attempt(() => JSON.parse(content));
  if (!hasShape(json, { format: "number", version: "string" }))
    throw new Error("the data that it got from the old cronmon is not a handover");
  const format = Number(json.format);
  if (!Number.isInteger(format) || format < 1 || format > HANDOVER_FORMAT)
    throw new Error(`cronmon ${VERSION} is too old to take over from ${json.version}`);
  return explained(`cannot read the handover of ${json.version}`, () => {
    const handover = FORM.read(json, "handover");
    requireProcesses(handover);
    return handover;
  });
}
