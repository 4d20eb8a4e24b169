/** A service as a user unit, with a timer if it is a job and a socket if it listens. The unit runs the script where it is. */
import { dirname, resolve } from "node:path";
import { attempt } from "../../base/errors";
import { printable } from "../../base/text";
import { replicaNames, splitReplicaName } from "../../script/addresses";
import { parseDirectives } from "../../script/directives";
import { inspect, readHead } from "../../script/inspect";
import { DEFAULT_SETTINGS, type Settings } from "../../script/settings";
import { hasReadyCheck } from "../../service/queries";
import { notCarriedOver } from "../program";
import { type Lines, serviceSection } from "./export-service";
import { socketSection, timerSection } from "./export-triggers";

export interface Exported {
  /** By file name. */
  readonly files: ReadonlyMap<string, string>;
  /** The units to enable, each with the name under which cronmon runs it. */
  readonly units: readonly { readonly unit: string; readonly name: string }[];
  readonly notes: readonly string[];
}

const escaped = (name: string): string =>
  name.replace(/[^\w:.-]/gu, (one) => Buffer.from(one).toString("hex").replace(/../g, "\\x$&"));

const settingsOf = (scripts: string, name: string): Settings | undefined =>
  attempt(() => parseDirectives(readHead(resolve(scripts, name))).settings);

/** The service units that a name stands for: its own, or an instance for each replica that is meant. */
function unitsOf(scripts: string, name: string): string[] {
  const [settings, replica] = [settingsOf(scripts, name), splitReplicaName(name)];
  if (!settings && replica) return [`${escaped(replica.script)}@${replica.number}.service`];
  const instances = replicaNames(escaped(name), settings?.replicas);
  return (instances.length > 0 ? instances : [escaped(name)]).map((stem) => `${stem}.service`);
}

function untranslated(settings: Settings): string[] {
  const { ready, backoff, maxMemory, maxRestarts, logSize, logKeep } = settings;
  const dropped = {
    ready: hasReadyCheck(settings) && ready?.kind !== "notify",
    health: settings.health,
    "restart-schedule": settings.restartSchedule,
    watch: settings.watch,
    stdin: settings.stdin,
    "stop-input": settings.stopInput !== undefined,
    "max-cpu": settings.maxCpu,
    ping: settings.ping,
    "log-compress": settings.logCompress,
    "log-size": logSize !== DEFAULT_SETTINGS.logSize,
    "log-keep": logKeep !== DEFAULT_SETTINGS.logKeep,
  };
  const changed = [
    backoff.length > 1 && backoff !== DEFAULT_SETTINGS.backoff && "only one of the waits in backoff is carried over",
    maxMemory !== undefined && "max-memory has become MemoryMax, a hard limit that ends in SIGKILL",
    maxRestarts !== undefined && "max-restarts now counts all starts within ten minutes",
    settings.replicas !== undefined && "systemd restarts its replicas all at once, unless you name them one by one",
  ];
  return [
    ...notCarriedOver(Object.entries(dropped).flatMap(([key, isSet]) => (isSet ? [key] : []))),
    ...changed.filter((note) => note !== false),
  ];
}

function unitLines({ after, maxRestarts }: Settings, scripts: string): Lines {
  const listOf = (names: readonly string[]): string => names.flatMap((other) => unitsOf(scripts, other)).join(" ");
  const wanted = after.filter((other) => !settingsOf(scripts, other)?.schedule);
  return [
    after.length > 0 && `After=${listOf(after)}`,
    wanted.length > 0 && `Wants=${listOf(wanted)}`,
    ...(maxRestarts === undefined
      ? ["StartLimitIntervalSec=0"]
      : ["StartLimitIntervalSec=10min", `StartLimitBurst=${maxRestarts + 1}`]),
  ];
}

/** Throws an error that says why the script has no unit. */
export function exportService(name: string, path: string, hasDaemonized: boolean): Exported {
  const { head, hasShebang, faults, interpreter } = inspect(path);
  const { settings, problems } = parseDirectives(head);
  if (problems[0]) throw new Error(`${path}:${problems[0].line}: ${problems[0].publicMessage}`);
  if (faults.length > 0)
    throw new Error(
      `it has ${faults.join(" and ")}, which cronmon corrects but systemd does not; save it as UTF-8 with LF line ends and #! first`,
    );
  const { schedule, listen, replicas } = settings;
  const [scripts, stem, notes] = [dirname(path), escaped(name), untranslated(settings)];
  const services = unitsOf(scripts, name);
  const words = [...(hasShebang ? [] : interpreter), path];
  const wantedBy = (target: string): Lines => ["[Install]", `WantedBy=${target}.target`];
  const sections = new Map<string, Lines>().set(`${stem}${replicas ? "@" : ""}.service`, [
    ...unitLines(settings, scripts),
    listen && `Requires=${stem}.socket`,
    ...serviceSection({ name, path, words, settings, hasDaemonized }, notes),
    listen && `Sockets=${stem}.socket`,
    ...(schedule ? [] : wantedBy("default")),
  ]);
  if (schedule) sections.set(`${stem}.timer`, [...timerSection(settings, scripts, notes), ...wantedBy("timers")]);
  if (listen) sections.set(`${stem}.socket`, socketSection(settings, scripts, services[0] ?? "", notes));

  const opening = [
    ...[`Exported from ${path}`, ...notes.map((note) => `Note: ${note}`)].map((text) => `# ${printable(text)}.`),
    "[Unit]",
    `Description=${printable(name).replaceAll("%", "%%").replaceAll("\\", "/")}`,
  ];
  const textOf = (lines: Lines): string =>
    `${[...opening, ...lines].filter(Boolean).join("\n")}\n`.replace(/\n\[(?!Unit)/g, "\n\n[");
  const names = replicaNames(name, replicas);
  const units = (schedule ? [`${stem}.timer`] : services).map((unit, index) => ({ unit, name: names[index] ?? name }));
  return { files: new Map([...sections].map(([file, lines]) => [file, textOf(lines)])), units, notes };
}
