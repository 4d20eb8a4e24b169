/** A service unit, with its timer if it has one, as one program. */
import { basename, extname } from "node:path";
import { explained } from "../../base/errors";
import { exactDuration, newProgram, type Program } from "../program";
import { word } from "../shell-text";
import { readSource, type SourceFile } from "../source-file";
import { calendarToCron } from "./calendar";
import { translateConditions, translatePlace, translateVariables } from "./environment";
import { translateReload, translateRestart, translateStart, translateStop } from "./lifecycle";
import { Translation } from "./translation";
import { findUnit, foldersBeside, Unit } from "./unit-file";
import { describeUnread } from "./unread";
import { timeSpan } from "./values";

const stemOf = (name: string): string => name.replace(/\.(service|timer)$/, "");

function translateTimer(timer: Unit, { directives, notes, steps }: Program): void {
  const events = timer.all("OnCalendar", String);
  const [active, inactive] = [timer.last("OnUnitActiveSec", timeSpan), timer.last("OnUnitInactiveSec", timeSpan)];
  const interval = active ?? inactive;
  if (events.length > 0 && interval !== undefined)
    throw new Error("it has both a calendar and an interval, and a job has one schedule");
  if (events.length > 0) {
    const { schedule, zone } = explained(events.map((event) => `OnCalendar=${event}`).join(", "), () =>
      calendarToCron(events),
    );
    directives.push(["schedule", schedule], ...(zone ? [["timezone", zone] as const] : []));
  } else if (interval !== undefined) {
    directives.push(["schedule", `every ${exactDuration(Math.max(1000, interval))}`]);
    if (inactive !== undefined) notes.push("OnUnitInactiveSec counts from the end of a run, and this from its start");
  } else {
    const [delay] = ["OnBootSec", "OnStartupSec", "OnActiveSec"].flatMap((key) => timer.all(key, timeSpan));
    if (delay === undefined) throw new Error("its timer names no time");
    steps.push(`sleep ${Math.ceil(delay / 1000)}`);
    return void notes.push("it runs once after each start of cronmon");
  }
  const jitter = timer.last("RandomizedDelaySec", timeSpan);
  if (jitter) directives.push(["jitter", exactDuration(jitter)]);
}

function translateOrder({ unit, program, expand }: Translation): void {
  const named = new Set<string>();
  for (const key of ["After", "Requires", "Requisite", "BindsTo", "Before", "Wants"]) {
    for (const other of unit.all(key, (text) => expand(text).split(/\s+/)).flat()) {
      if (other.endsWith(".target") || (key === "Wants" && named.has(other))) continue;
      const name = other.endsWith(".service") && key !== "Wants" ? stemOf(other) : "";
      program.order.push({ name, comesFirst: key !== "Before", setting: `${key}=${other}` });
      named.add(other);
    }
  }
}

function programOf(service: Unit, timer: Unit | undefined): Program {
  const name = stemOf(service.name);
  const program = newProgram(name, service.path, "");
  if (timer) translateTimer(timer, program);
  const translation = new Translation(service, program, program.directives.length > 0);
  const isTemplate = name.endsWith("@");
  const unit = (timer ?? service).name.replace(/@(?=\.)/, "@INSTANCE");
  program.turnOff = `${translation.isSystem ? "sudo systemctl" : "systemctl --user"} disable --now ${word(unit)}`;
  for (const translate of [
    translateOrder,
    translateVariables,
    translateConditions,
    translatePlace,
    translateStart,
    translateRestart,
    translateReload,
    translateStop,
  ])
    translate(translation);
  program.notes.unshift(
    ...describeUnread(service),
    ...(timer ? describeUnread(timer).map((note) => `of its timer, ${note}`) : []),
  );
  if (findUnit(`${name}.socket`, foldersBeside(service.path)))
    translation.note(`${name}.socket is not carried over, so it must open its own socket`);
  if (isTemplate)
    translation.note(
      `this template takes its instance from its name; in the scripts folder, run: ln -s ${word(name)} ${word(`${name}INSTANCE`)}`,
    );
  return Object.assign(program, { staysStopped: isTemplate });
}

/** `name` may be an instance's, where the file is its template. `folders` are those of the other sources. */
export function readUnit(file: SourceFile, name: string, folders: readonly string[]): Program {
  const type = extname(name);
  if (type !== ".service" && type !== ".timer")
    throw new Error(`only services and timers can be imported, and this is a ${type.slice(1)}`);
  const unit = new Unit(name, file);
  const partner = (wanted: string): Unit | undefined => {
    const path = findUnit(wanted, [...foldersBeside(file.path), ...folders]);
    return path === undefined
      ? undefined
      : new Unit(
          wanted,
          explained(`cannot read ${path}`, () => readSource(path)),
        );
  };
  const serviceOf = (timer: Unit): string =>
    timer.last("Unit", (text) => basename(text).replaceAll("%i", /@(.*)\./.exec(timer.name)?.[1] ?? "")) ??
    `${stemOf(timer.name)}.service`;
  if (type === ".service") {
    const timer = partner(`${stemOf(name)}.timer`);
    return programOf(unit, timer && serviceOf(timer) === name ? timer : undefined);
  }
  const service = partner(serviceOf(unit));
  if (!service) throw new Error(`its service, ${serviceOf(unit)}, is not beside it`);
  return programOf(service, unit);
}
