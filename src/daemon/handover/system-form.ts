/** The format of processes, descriptors and pending alerts in a handover. */

import {
  among,
  dictionary,
  type Form,
  flag,
  list,
  number,
  object,
  optional,
  pairs,
  storedAs,
  text,
} from "../../base/form";
import { STORED_RUN } from "../../history/row";
import type { SavedCapture } from "../../logs/capture";
import type { Usage } from "../../process/exit";
import type { SavedHelper } from "../../process/helper";
import type { InputEnds } from "../../process/input";
import type { ProcessInfo } from "../../process/proc";
import type { SavedReaper } from "../../process/reaper";
import type { SavedTracker } from "../../process/tracker";
import type { TreeState } from "../../process/tree";
import type { ShellScript } from "../../script/syntax";
import type { SavedConsole, SavedCursor } from "../../service/run/console";
import type { SavedNotifySocket } from "../../service/run/notify-socket";
import type { SavedRun } from "../../service/run/process-run";
import type { SavedScreen } from "../../service/run/screen";
import { DELIVERY_FORM, FAILURE_FORM } from "../../supervisor/alert-state";
import type { Alert, AlertWindow } from "../../supervisor/alerts";
import { ALERT_EVENTS } from "../../supervisor/alerts";
import type { SavedSystem } from "../../supervisor/linux-system";
import type { HeldSocket } from "../../supervisor/listeners";
import type { SavedNotifier } from "../../supervisor/notifier";
import type { QueuedPing, SavedPings } from "../../supervisor/pings";
import { exitStatus, runId } from "./record-form";
import { scope, signal } from "./settings-form";

const processes = list(
  object<ProcessInfo>({
    pid: number,
    parent: number,
    group: number,
    session: number,
    terminal: number,
    isFork: flag,
    isExiting: flag,
    threads: number,
    started: number,
    cpuTicks: number,
    residentPages: optional(number),
    isHidden: optional(among(true)),
  }),
);

const tree = object<TreeState>({
  runId,
  since: optional(number),
  leader: number,
  mainExit: optional(exitStatus),
  isExitReported: flag,
  lastExit: exitStatus,
  lastUsage: optional(object<Usage>({ cpuTime: number, peakMemory: number })),
  masterFailure: optional(exitStatus),
  unasked: optional(object<NonNullable<TreeState["unasked"]>>({ scope, signal, began: number, processes })),
  sessionMembers: optional(processes),
});

export const tracker: Form<SavedTracker> = object<SavedTracker>({
  trees: list(tree),
  disowners: pairs(number, text),
  serial: number,
  reaper: optional(object<SavedReaper>({ runIds: storedAs("owners", pairs(number, number)), claimsUnmarked: flag })),
});

const helper = object<SavedHelper>({ timeout: number, mayLinger: optional(flag), runId, deadline: number });
const capture = object<SavedCapture>({ fd: number, isMidLine: flag, unechoed: optional(text) });

const savedConsole = object<SavedConsole>({
  ends: object<InputEnds>({ writer: number, reader: number, terminal: optional(text) }),
  relay: optional(helper),
  screen: optional(object<SavedScreen>({ end: number, modes: pairs(text, text), recent: text })),
  cursor: optional(object<SavedCursor>({ rows: number, columns: number, row: number, column: number })),
  isMidLine: flag,
});

const run = object<SavedRun>({
  cwd: text,
  env: dictionary(optional(text)),
  umask: optional(number),
  stopCommand: optional(helper),
  reloadCommand: optional(helper),
  console: optional(savedConsole),
  notifySocket: optional(object<SavedNotifySocket>({ fd: number, address: text })),
});

const event = among(...ALERT_EVENTS);

const pings = object<SavedPings>({
  queue: list(object<QueuedPing>({ url: text, variables: dictionary(optional(text)), tries: number })),
  failure: optional(FAILURE_FORM),
  lastBeat: optional(number),
});

const alertWindow = object<AlertWindow>({
  service: text,
  until: number,
  postponed: storedAs("held", optional(object<Alert>({ service: text, event, reason: text, output: list(text) }))),
  count: number,
  isAlarmed: flag,
});

export const system: Form<SavedSystem> = object<SavedSystem>({
  runs: pairs(text, run),
  captures: pairs(text, capture),
  shellScripts: optional(pairs(text, object<ShellScript>({ shell: text, text }))),
  notifier: object<SavedNotifier>({
    windows: list(alertWindow),
    backlog: list(DELIVERY_FORM),
    running: pairs(helper, DELIVERY_FORM),
    capture: optional(capture),
  }),
  temporaryCopies: optional(text),
  listeners: optional(pairs(text, pairs(text, object<HeldSocket>({ fd: number, inode: optional(number) })))),
  watches: optional(pairs(text, number)),
  watchedStamps: optional(pairs(text, pairs(text, text))),
  pings: optional(pairs(text, pings)),
  isDiskFull: optional(flag),
  unwrittenRuns: optional(pairs(text, list(STORED_RUN))),
});
