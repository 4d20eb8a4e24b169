/** A service unit, with the units that start it, as one program. */
import { extname } from "node:path";
import { attempt } from "../../base/errors";
import { type Link, newProgram, notCarriedOver, type Program } from "../program";
import { word } from "../shell-text";
import type { SourceFile } from "../source-file";
import { translatePath, translateSocket } from "./activation";
import { translateConditions, translatePlace, translateVariables } from "./environment";
import { translateReload, translateRestart, translateStart, translateStop } from "./lifecycle";
import { translateTimer } from "./timer";
import { Translation } from "./translation";
import { Unit } from "./unit-file";
import { serviceOf, stemOf, TRIGGER, type UnitFolders } from "./unit-folders";
import { describeUnread } from "./unread";
import { truth } from "./values";

const LINKS: Record<string, Link["kind"]> = {
  After: "after",
  Requisite: "after",
  Before: "before",
  Requires: "requires",
  BindsTo: "requires",
  Wants: "wants",
  OnFailure: "handler",
  OnSuccess: "handler",
};

const ofType = (units: readonly Unit[], type: string): Unit[] => units.filter(({ name }) => extname(name) === type);

/** A oneshot that does not remain runs anew whenever another unit asks for it. With a timer of its own, it is a job here. */
function isStep(name: string, folders: UnitFolders): boolean {
  const unit = folders.open(name);
  if (unit?.peek("Type") !== "oneshot" || unit.last("RemainAfterExit", truth)) return false;
  return folders.triggersOf(name).length === 0;
}

function translateLinks({ unit, program, expand }: Translation, triggers: readonly Unit[], folders: UnitFolders): void {
  for (const [key, kind] of Object.entries(LINKS)) {
    for (const other of unit.all(key, (text) => expand(text).split(/\s+/)).flat()) {
      const isOwn = triggers.some(({ name }) => name === other);
      if (isOwn || (other.endsWith(".target") && kind !== "handler")) continue;
      const name = other.endsWith(".service") ? stemOf(other) : "";
      const isAskedFor = name !== "" && (kind === "requires" || kind === "wants");
      const step = isAskedFor && attempt(() => isStep(other, folders)) === true;
      program.links.push({ name, kind, isStep: step, setting: `${key}=${other}` });
    }
  }
  if (unit.peek("BindsTo")) program.notes.push("unlike with BindsTo, it keeps running when the other service ends");
}

function translateUnits(service: Unit, triggers: readonly Unit[]): Translation {
  const program = newProgram(stemOf(service.name), service.path, "");
  const [timer, ...otherTimers] = ofType(triggers, ".timer");
  const translation = new Translation(service, program, timer ? translateTimer(timer, program) : 0);
  translateVariables(translation);
  for (const socket of ofType(triggers, ".socket")) translateSocket(translation, socket);
  for (const path of ofType(triggers, ".path")) translatePath(translation, path);
  for (const translate of [
    translateConditions,
    translatePlace,
    translateStart,
    translateRestart,
    translateReload,
    translateStop,
  ])
    translate(translation);
  program.notes.push(...notCarriedOver(otherTimers.map(({ name }) => `${name}, since a job has one schedule`)));
  return translation;
}

function finish(translation: Translation, triggers: readonly Unit[]): Program {
  const { unit, program, isSystem, isJob } = translation;
  const { name, notes } = program;
  const [, ...otherTimers] = ofType(triggers, ".timer");
  const units = [...triggers, ...(isJob ? [] : [unit])].map((one) => word(one.name.replace(/@(?=\.)/, "@INSTANCE")));
  program.turnOff = `${isSystem ? "sudo systemctl" : "systemctl --user"} disable --now ${units.join(" ")}`;
  notes.unshift(
    ...describeUnread(unit),
    ...triggers
      .filter((one) => !otherTimers.includes(one))
      .flatMap((one) => describeUnread(one).map((note) => `of ${one.name}, ${note}`)),
  );
  if (name.endsWith("@")) {
    program.staysStopped = true;
    notes.push(
      `this template takes its instance from its name; in the scripts folder, run: ln -s ${word(name)} ${word(`${name}INSTANCE`)}`,
    );
  }
  return program;
}

/** `name` may be an instance's, where the file is its template. Whether it is enabled counts only if it came with its folder. */
export function readUnit(file: SourceFile, name: string, folders: UnitFolders, isNamed: boolean): Program {
  const type = extname(name);
  if (type !== ".service" && !TRIGGER.test(name))
    throw new Error(`only services, timers, sockets and paths can be imported, and this is a ${type.slice(1)}`);
  const unit = new Unit(name, file);
  const service = type === ".service" ? unit : folders.open(serviceOf(unit));
  if (!service) throw new Error(`its service, ${serviceOf(unit)}, is not in the same folder`);
  const found = folders.triggersOf(service.name);
  const triggers = unit === service || found.some((one) => one.name === name) ? found : [unit, ...found];
  const translation = translateUnits(service, triggers);
  translateLinks(translation, triggers, folders);
  const starters = ofType(triggers, ".timer").length > 0 ? triggers : [service, ...triggers];
  if (!isNamed) translation.program.isEnabled = folders.isEnabled(starters.map((one) => one.name));
  return finish(translation, triggers);
}
