/** What earlier releases have really written, as `test/support/make-fixtures.ts` has kept it. */
import { describe, expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { formatHandover, HANDOVER_FORMAT, parseHandover } from "../../src/daemon/handover/handover";
import { decodeEvent } from "../../src/journal/events";
import { readPreviousState } from "../../src/journal/previous-state";
import { excerpt } from "../../src/logs/tail";
import { describeService } from "../../src/service/describe";
import { readStopRules, storedRecords } from "../../src/supervisor/store";
import { SERVICES } from "../support/busy-supervisor";
import { fixturesOf, UPGRADABLE_RELEASES } from "../support/release";

/** Each value that holds no other, by its path. A reason counts as its sentence, with or without a code. */
function leavesOf(json, path = []) {
  const isReason = json?.code !== undefined && json.text !== undefined;
  if (typeof json !== "object" || json === null || isReason) return [[path, isReason ? json.text : json]];
  return Object.entries(json).flatMap(([key, value]) => leavesOf(value, [...path, key]));
}

const flattened = (json) => Object.fromEntries(leavesOf(json).map(([path, value]) => [path.join("."), value]));
const throughToday = (json) => JSON.parse(formatHandover(parseHandover(JSON.stringify(json))));
const recordIn = (json, name) => json.supervisor.records.find((record) => record.name === name);

/** Adds every field of 1.1.0's that the busy supervisor happens not to have. */
function withRareFields(json) {
  const exit = { code: null, signal: "SIGHUP" };
  const process = {
    pid: 9,
    parent: 8,
    group: 9,
    session: 9,
    terminal: 0,
    isFork: false,
    isExiting: false,
    threads: 1,
    started: 5,
    cpuTicks: 0,
    isHidden: true,
  };
  const { system } = json.supervisor;
  const [plain, slow] = [recordIn(json, "plain"), recordIn(json, "slow")];
  Object.assign(json, { claim: 5, mode: { isBackground: false, echoes: true } });
  Object.assign(json.journal, { rotatedLock: 7, outage: { cause: "no space", lost: 3 } });
  Object.assign(json.tracker, { disowners: [[77, "plain"]] });
  Object.assign(json.tracker.trees[0], {
    mainExit: exit,
    sessionMembers: [process],
    unasked: { scope: "tree", signal: "SIGTERM", began: 5, processes: [process] },
  });
  Object.assign(system, { temporaryCopies: "/copies" });
  Object.assign(system.captures[0][1], { unechoed: "half" });
  Object.assign(system.notifier, { backlog: [{ service: "", event: "unclean-exit", count: 1, text: "again" }] });
  Object.assign(plain, {
    cutShortOwner: 77,
    predecessors: ["old"],
    forcedStop: { signal: "SIGTERM", timeout: 1, time: 2, opener: "before-stop" },
  });
  Object.assign(plain.phase, { blocker: { reason: "web comes after it, and stops first", needs: "time" } });
  Object.assign(plain.phase.run, {
    wasPortTaken: true,
    keptBecause: "its script is invalid",
    movedTo: "new",
    reload: { isOver: true, isAskedAgain: true, failure: "no" },
  });
  Object.assign(plain.phase.run.settings, {
    successExit: [3],
    signalFollows: true,
    nice: 5,
    timeout: 9,
    envFiles: [".env"],
    reload: { signal: "SIGHUP" },
    ready: { kind: "log", text: "up" },
    health: { kind: "http", url: "http://127.0.0.1/" },
    waitFor: [
      { kind: "mount", path: "/disk" },
      { kind: "tcp", host: "db", port: 1 },
    ],
  });
  Object.assign(slow.phase, {
    signalAt: 4,
    stage: "stuck",
    failure: { kind: "memory", reason: "memory stayed at 2G" },
  });
  Object.assign(recordIn(json, "job").schedule, { owedSince: 1 });
  return json;
}

for (const release of UPGRADABLE_RELEASES) {
  describe(`the files of ${release.version}`, () => {
    const config = join(fixturesOf(release), "config");
    const state = join(config, "journal.json.d");
    const handover = () => JSON.parse(readFileSync(join(fixturesOf(release), "handover.json"), "utf8"));

    test("every field of its handover is read, and is handed on under the same name", () => {
      const json = withRareFields(handover());
      expect(flattened(throughToday(json))).toEqual(flattened(json));
    });

    test("each service in its handover has its state, and its reason has a code", () => {
      const { supervisor, clock } = parseHandover(JSON.stringify(handover()));
      const described = supervisor.records.map((record) => [record.name, describeService(record, clock)]);
      expect(Object.fromEntries(described.map(([name, { state }]) => [name, state]))).toEqual(
        Object.fromEntries(Object.entries(SERVICES).map(([name, [state]]) => [name, state])),
      );
      expect(
        Object.fromEntries(described.flatMap(([name, { reason }]) => (reason ? [[name, reason.code]] : []))),
      ).toEqual({
        late: "not-ready",
        slow: "stop-requested",
        dependent: "dependency-not-ready",
        conditional: "condition-unmet",
        crashing: "exited",
        nightly: "last-run-failed",
        step: "exited",
        broken: "exited",
        paused: "stopped-by-user",
        parked: "disabled",
        mistyped: "bad-directive",
      });
    });

    test("a value of another type, in any field, is refused by that field's name", () => {
      const json = withRareFields(handover());
      const kinds = new Map(leavesOf(json).map(([path]) => [path.join(".").replace(/\d+/g, ""), path]));
      expect(kinds.size).toBeGreaterThan(200);
      for (const path of kinds.values()) {
        const holder = path.slice(0, -1).reduce((value, key) => value[key], json);
        const right = holder[path.at(-1)];
        holder[path.at(-1)] = [];
        expect(() => parseHandover(JSON.stringify(json)), path.join(".")).toThrow(/ is not /);
        holder[path.at(-1)] = right;
      }
    });

    test.each([
      ["a field that is missing", (json) => delete recordIn(json, "plain").wanted, /records\[\d+\]\.wanted is missing/],
      [
        "a phase that is unknown",
        (json) => Object.assign(recordIn(json, "plain").phase, { name: "x" }),
        /phase is not of a known kind/,
      ],
      ["a run with no processes", (json) => json.tracker.trees.splice(0), /the processes of \w+ are missing/],
      ["a later format", (json) => Object.assign(json, { format: HANDOVER_FORMAT + 1 }), /too old to take over/],
    ])("%s is refused", (_, harm, complaint) => {
      const json = handover();
      harm(json);
      expect(() => parseHandover(JSON.stringify(json))).toThrow(complaint);
    });

    test("its state files open whole", () => {
      const stored = storedRecords(state);
      const handedOver = parseHandover(JSON.stringify(handover())).supervisor.records;
      for (const { name, wanted, accepted, lastFile, lastExit, forcedStop, hasDaemonized, schedule } of handedOver) {
        const { record } = stored(name);
        const kept = { wanted, accepted, lastFile, lastExit, forcedStop, hasDaemonized };
        expect(Object.fromEntries(Object.keys(kept).map((field) => [field, record[field]])), name).toEqual(kept);
        expect(record.schedule?.settled, name).toBe(schedule?.settled);
      }
      expect(stored("job").wasRunning).toBe(true);
      expect(stored("nightly").record.failure).toEqual({
        kind: "job-failed",
        reason: { code: "exited", text: "exited with code 2" },
      });
      expect(Object.fromEntries(readStopRules(state))).toMatchObject({
        plain: { signal: "SIGINT", timeout: 3000, scope: "session" },
        daemon: { signal: "SIGTERM", scope: "tree" },
      });
    });

    test("its journal and its logs open whole", () => {
      const journal = join(config, "journal.json");
      expect(
        readFileSync(journal, "utf8")
          .trim()
          .split("\n")
          .filter((line) => !decodeEvent(line)),
      ).toEqual([]);
      expect(Object.fromEntries(readPreviousState(journal).processes)).toEqual(handover().journal.state.processes);
      expect(excerpt(join(state, "logs", "crashing.log"), 10)).toEqual(["no such table"]);
    });
  });
}
