import { describe, expect, test } from "bun:test";
import { readFileSync, rmSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import {
  decodeEvent,
  FileJournal,
  HumanWriter,
  isGraceful,
  JournalLockedError,
  JsonLinesWriter,
  MultiWriter,
  readJournalBackward,
  readPreviousState,
} from "../../src";
import { scratchFolder } from "../support/scratch";

const fixture = (name) => join(import.meta.dir, "..", "fixtures", `go-journal-${name}.json`);
const started = { type: "acquired lock", data: { journal_id: "test", pid: 7, host: "here" } };
const spawned = (file, pid) => ({ type: "process spawned", data: { file, pid } });
const entriesOf = (path) => [...readJournalBackward(path)].reverse();

function journalWith(content) {
  const path = join(scratchFolder(), "journal.json");
  if (content !== undefined) writeFileSync(path, content);
  return path;
}

describe("the Go cronmon's journals", () => {
  test.each(["clean-quit", "killed"])("every line of %s opens with all its fields", (name) => {
    const lines = readFileSync(fixture(name), "utf8").trim().split("\n").map(JSON.parse);
    expect(entriesOf(fixture(name))).toEqual(lines.map((line) => ({ ...line, time: new Date(line.time) })));
  });

  test("their previous state tells a quit from a kill", () => {
    expect(readPreviousState(fixture("clean-quit"))).toMatchObject({ quitCleanly: true, processes: new Map() });
    const { quitCleanly, processes } = readPreviousState(fixture("killed"));
    expect(quitCleanly).toBe(false);
    expect(Object.fromEntries(processes)).toEqual({ "a&b <stubborn>": 28134, web: 28137, café: 28141 });
  });

  test("CRLF, a byte-order mark, and blank, damaged and unknown lines cost no entry", () => {
    const noise = '\r\n\r\n{"time":\r\n[]\r\n{"time":"2026-01-01T00:00:00Z","type":"from the future","data":{}}\r\n';
    const path = journalWith(`\ufeff${readFileSync(fixture("killed"), "utf8").replaceAll("\n", noise)}`);
    expect(entriesOf(path)).toEqual(entriesOf(fixture("killed")));
  });
});

test("an event with a field of the wrong type is not decoded", () => {
  const line = (pid) => JSON.stringify({ time: "2026-01-01T00:00:00+02:00", ...spawned("a", pid) });
  expect(decodeEvent(line(5)).time).toEqual(new Date("2025-12-31T22:00:00Z"));
  expect(decodeEvent(line("5"))).toBeUndefined();
  expect(decodeEvent(line(null))).toBeUndefined();
});

test("an exit is graceful unless a signal caused it", () => {
  const exit = (exit_code) => ({ type: "process exited", data: { file: "a", pid: 1, exit_code } });
  expect([exit(0), exit(3), exit(-1), started].map(isGraceful)).toEqual([true, true, false, false]);
});

test("the previous state is read no further back than the last start", () => {
  function* readBackward() {
    yield { type: "process exited", data: { file: "a", pid: 1, exit_code: 0 } };
    yield* [spawned("b", 2), spawned("a", 1), { ...started, time: new Date(5) }];
    throw new Error("read too far");
  }
  expect(readPreviousState({ readBackward })).toMatchObject({ startedAt: new Date(5), processes: new Map([["b", 2]]) });
  expect(readPreviousState(journalWith())).toBeUndefined();
});

describe("the file", () => {
  test("its lock fails at once, or is waited for until aborted", async () => {
    const path = journalWith();
    const first = FileJournal.open(path);
    expect(() => FileJournal.open(path)).toThrow(JournalLockedError);
    const abort = new AbortController();
    const abandoned = FileJournal.wait(path, { signal: abort.signal });
    abort.abort(new Error("gave up"));
    await expect(abandoned).rejects.toThrow("gave up");
    const waiting = FileJournal.wait(path);
    first.close();
    using second = await waiting;
    expect(statSync(second.path).mode & 0o777).toBe(0o600);
  });

  test("a torn last line is set aside, and a whole one without its newline is kept", () => {
    const whole = readFileSync(fixture("killed"), "utf8");
    const [torn, unended] = [journalWith(`${whole}{"time":"20`), journalWith(whole.trim())];
    for (const path of [torn, unended]) {
      using journal = FileJournal.open(path);
      journal.write(started);
      expect(readFileSync(path, "utf8")).toStartWith(whole);
    }
    expect(entriesOf(torn).at(-2).type).toBe("log truncated");
    expect(readFileSync(`${torn}.d/torn-lines`, "utf8")).toBe('{"time":"20\n');
    expect(entriesOf(unended)).toHaveLength(entriesOf(torn).length - 1);
  });

  test("through many rotations the lock holds, and the previous state stays readable", () => {
    const path = journalWith();
    using journal = FileJournal.open(path, { maxSize: 1000 });
    journal.write(started);
    journal.write(spawned("old", 1));
    for (let pid = 2; pid < 100; pid++) {
      journal.write(spawned("busy", pid));
      expect(() => FileJournal.open(path)).toThrow(JournalLockedError);
    }
    expect(statSync(path).size).toBeLessThan(1200);
    const pids = entriesOf(path).flatMap(({ data }) => data.pid ?? []);
    expect(pids).toEqual(pids.map((_, index) => 100 - pids.length + index));
    expect(Object.fromEntries(readPreviousState(path).processes)).toEqual({ old: 1, busy: 99 });
  });

  test.each([
    ["deleted", rmSync],
    ["truncated", truncateSync],
  ])("once %s it comes back, locked and with its state", (word, harm) => {
    using journal = FileJournal.open(journalWith());
    journal.write(started);
    harm(journal.path);
    journal.write(spawned("a", 1));
    expect(entriesOf(journal.path)[0].data.reason).toContain(word);
    expect(readPreviousState(journal)).toMatchObject({ pid: 7, processes: new Map([["a", 1]]) });
    expect(() => FileJournal.open(journal.path)).toThrow(JournalLockedError);
  });
});

test("a fan-out outlives a writer that throws, and reads from the one that can be read", () => {
  const [json, human] = [[], []];
  using file = FileJournal.open(journalWith());
  const broken = { id: "broken", write: () => JSON.parse("") };
  const sinks = [
    new JsonLinesWriter({ write: (text) => json.push(text) }),
    new HumanWriter({ write: (text) => human.push(text) }),
  ];
  const all = new MultiWriter(broken, ...sinks, file);
  all.write(spawned("a\x1b[2J", 5));
  expect([...all.readBackward()]).toEqual(json.map(decodeEvent));
  expect(human).toEqual([expect.stringMatching(/^[\d-]+ [\d:]+ a\\x1b\[2J: started \(pid 5\)\n$/)]);
  expect(() => new MultiWriter(...sinks).readBackward()).toThrow("none of the journalers");
});
