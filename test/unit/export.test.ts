/** The units that `export` writes. Their commands are run as systemd would run them. */
import { expect, test } from "bun:test";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { exportService } from "../../src/convert/systemd/export";
import { parseUnit } from "../../src/convert/systemd/unit-file";
import { words } from "../../src/convert/systemd/values";
import { scratchFolder } from "../support/scratch";

function exported(directives, { body = "true", hasDaemonized = false } = {}) {
  const path = join(scratchFolder(), "a");
  writeFileSync(path, ["#!/bin/sh", ...directives.map((one) => `# cronmon: ${one}`), body].join("\n"), { mode: 0o755 });
  const { files, units, notes } = exportService("a", path, hasDaemonized);
  const valuesOf = (file, key) =>
    parseUnit({ path: file, text: files.get(file) })
      .filter((one) => one.key === key)
      .map(({ value }) => value);
  return { valuesOf, units, notes };
}

const run = (line, env) => Bun.spawnSync(words(line.replace(/^-/, "").replaceAll("$$", "$")), { env });

test("an interval becomes a calendar, which outlasts a boot, or a note says that it does not", () => {
  const weekly = exported(["schedule = every 7d"]);
  expect(weekly.valuesOf("a.timer", "OnCalendar")).toEqual(["Mon *-*-* 00:00:00 UTC"]);
  expect(weekly.valuesOf("a.timer", "Persistent")).toEqual(["true"]);
  expect(exported(["schedule = every 5d"]).notes.join()).toContain("counting again at each boot");
});

test("what systemd has no equal for is named, and a ping's address is not", () => {
  const { notes } = exported(["schedule = @daily", "ping = http://127.0.0.1:1/secret", "log-compress = yes"]);
  expect(notes).toEqual(["not carried over: ping, log-compress"]);
});

test("a job's stop-command runs only while there is a run to stop", () => {
  const { valuesOf } = exported(["schedule = @daily", "before-stop = echo stop $CRONMON_PID"]);
  const [line] = valuesOf("a.service", "ExecStop");
  expect(valuesOf("a.service", "Type")).toEqual(["simple"]);
  expect(run(line, {}).stdout.toString()).toBe("");
  expect(run(line, { MAINPID: "77" }).stdout.toString()).toBe("stop 77\n");
});

test("only a program that was seen to go into the background is Type=forking", () => {
  const told = exported(["daemon = yes"], { hasDaemonized: true });
  expect(told.valuesOf("a.service", "Type")).toEqual(["simple"]);
  expect(told.valuesOf("a.service", "ExitType")).toEqual(["cgroup"]);
  expect(exported([], { hasDaemonized: true }).valuesOf("a.service", "Type")).toEqual(["forking"]);
});

test("a folder on an awaited disk may be missing during the wait, and not after it", () => {
  const { valuesOf } = exported(["wait-for = path /", "cwd = /nowhere/app"]);
  expect(valuesOf("a.service", "WorkingDirectory")).toEqual(["-/nowhere/app"]);
  expect(valuesOf("a.service", "ExecStartPre").map((line) => run(line, {}).success)).toEqual([true, false]);
});

test("replicas are instances of a template, which share a socket", () => {
  const { valuesOf, units } = exported(["replicas = 2", "listen = 8099", "listen = *:8100"]);
  expect(units.map(({ unit }) => unit)).toEqual(["a@1.service", "a@2.service"]);
  expect(valuesOf("a.socket", "ListenStream")).toEqual(["127.0.0.1:8099", "8100"]);
  expect(valuesOf("a@.service", "Sockets")).toEqual(["a.socket"]);
  expect(valuesOf("a@.service", "Environment")).toContain("CRONMON_REPLICA=%i");
});

test("each instance gets its replica's port", () => {
  const { valuesOf } = exported(["replicas = 2", "port = 8100"], { body: "echo $PORT" });
  expect(run(valuesOf("a@.service", "ExecStart")[0], { CRONMON_REPLICA: "2" }).stdout.toString()).toBe("8101\n");
});
