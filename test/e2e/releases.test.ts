/** Upgrades from the real releases, and from today's binary to itself, with everything under way at once. */
import { describe, expect, test } from "bun:test";
import { readdirSync, readlinkSync, statSync } from "node:fs";
import { Box } from "../support/box";
import { makeBusy, SERVICES } from "../support/busy-supervisor";
import { isAlive, sendSignal } from "../support/processes";
import { canBuild, installRelease, UPGRADABLE_RELEASES } from "../support/release";
import { openTerminal } from "../support/terminal";

/** What no upgrade may change. A countdown is left out of the reason, and a job's may be reworded. */
async function lastingFacts(box) {
  const { supervisor, services } = JSON.parse((await box.cli("status", "--json")).out);
  // The later fields are only guessed for an older supervisor, or change with time.
  const facts = services.map(
    ({
      uptime_seconds,
      memory_bytes,
      cpu_percent,
      processes,
      reason,
      ready,
      trouble,
      cpu_seconds,
      last_run,
      last_success,
      timezone,
      ...rest
    }) => ({
      ...rest,
      reason: rest.next_run ?? reason?.replace(/next start in .*/, ""),
    }),
  );
  return { pid: supervisor.pid, startedAt: supervisor.started_at, services: facts, history: box.history };
}

async function upgradeWhileBusy(box, replaceBinary) {
  const waiting = await makeBusy(box);
  const terminal = await openTerminal(box);
  await terminal.enter("cronmon attach console");
  await terminal.shows(/Attached/);
  await terminal.enter("before");
  await terminal.shows(/heard before/);
  await replaceBinary();
  const [before, warnings] = [await lastingFacts(box), box.warnings];

  expect(await box.cli("upgrade")).toMatchObject({ code: 0, err: "" });
  expect(statSync(`/proc/${before.pid}/exe`).ino).toBe(statSync(box.binary).ino);
  await box.settle();
  expect(await lastingFacts(box)).toEqual(before);
  expect(box.warnings).toEqual(warnings);

  await terminal.enter("after");
  await terminal.shows(/heard before\n.*\nheard after/);
  await box.sh("cronmon send piped hello");
  await box.until(() => box.log("piped").includes("hello"));

  box.write("go", "");
  expect(await waiting.stop).toMatchObject({ code: 0, out: "slow: stopped\n" });
  expect(await waiting.reload).toMatchObject({ code: 0, out: expect.stringContaining("reloaded") });
  for (const name of ["late", "dependent", "conditional"]) await box.running(name);
  expect(await box.reaches("job", "scheduled")).toMatchObject({ last_failure: "exited with code 5" });
  await box.until(async () => (await box.status("notified")).status_text === "after");
  await box.until(() => box.log("plain")[0] === "half a line");
  await box.until(() => box.events("alert sent", "nightly").length > 0);

  const descriptors = readdirSync(`/proc/${await box.running("dependent")}/fd`);
  expect(descriptors).toEqual(["0", "1", "2"]);
  // The guard is started with no list of descriptors to close.
  const guard = await box.until(() => box.guard);
  const guardHas = readdirSync(`/proc/${guard.pid}/fd`).map((fd) => readlinkSync(`/proc/${guard.pid}/fd/${fd}`));
  expect(guardHas).not.toContain(box.journal);

  // The alert counts the crash that was held back, and max-restarts the two from before.
  sendSignal(await box.running("flapping"), "SIGKILL");
  await box.until(() => box.lines("alerts").includes("flapping gave-up 2"));
  box.write("sick", "");
  expect((await box.reaches("checked", "failed")).reason).toContain("health check failed 3 times");
  const daemon = await box.pidIn("daemon.pid");
  sendSignal(daemon, "SIGKILL");
  const nextDaemon = await box.pidIn("daemon.pid", daemon);

  const stop = await box.cli("stop", "plain", "commanded", "stubborn", "console", "daemon", "disowner");
  expect(stop.err).toMatch(/^stubborn: it was still there 300ms after SIGTERM[^\n]*\n$/);
  expect({
    plain: box.read("plain.end"),
    commanded: box.read("tmp/commanded.end"),
    console: box.read("console.end"),
    daemonLives: isAlive(nextDaemon),
    disownedLive: box.lines("disowned.pids").map(isAlive),
    hasClashed: box.has("clashes"),
  }).toEqual({
    plain: "INT\n",
    commanded: "hello 0027\n",
    console: "typed\n",
    daemonLives: false,
    disownedLive: [true, true],
    hasClashed: false,
  });
  await terminal.shows(/its run has ended/);
  await terminal.tmux("kill-server");
  await box.sh("cronmon down");
  await box.until(() => box.processes.length === 0);
  expect(box.entries.at(-1).type).toBe("monitor quit");
}

/** Each of these works across releases, in both directions. */
const COMMANDS = [
  "status",
  "status a",
  "status --json",
  "stop a",
  "start a",
  "restart --all",
  "reload a",
  "signal CONT a",
  "send a hello",
  "logs a",
  "events",
  "env a",
  "exec a -- true",
  "cat a",
  "add b -- sleep 1000",
  "rm b",
  "up",
  "tick",
  "down",
];

async function drive(box, program) {
  box.script("a", "exec cat", "stdin = open", "reload = CONT");
  await box.running("a");
  for (const line of COMMANDS) {
    expect(await box.run([program, ...line.split(" ")]), line).toMatchObject({ code: 0, err: "" });
  }
  const runOfA = ["spawned a", "exited a"];
  expect(box.history).toEqual([...runOfA, ...runOfA, "spawned a", "spawned b", "exited b", "exited a"]);
}

test("the busy supervisor has a service in every state", () => {
  expect(new Set(Object.values(SERVICES).map(([state]) => state)).size).toBe(11);
});

test("today's binary takes over from itself, and everything goes on", async () => {
  await using box = new Box();
  await upgradeWhileBusy(box, () => box.sh("cp bin/cronmon new; mv new bin/cronmon"));
});

for (const release of UPGRADABLE_RELEASES) {
  describe.skipIf(!canBuild(release))(`with ${release.version}`, () => {
    test("today's binary takes over, and everything goes on", async () => {
      await using box = new Box();
      await upgradeWhileBusy(box, await installRelease(box, release));
    });

    test("today's commands drive its supervisor", async () => {
      await using box = new Box();
      const putBack = await installRelease(box, release);
      await box.sh("cronmon up");
      await putBack();
      await drive(box, box.binary);
    });

    test("its commands drive today's supervisor", async () => {
      await using box = new Box();
      await (await installRelease(box, release))();
      await box.sh("cronmon up");
      await drive(box, box.path("old"));
    });
  });
}

test("a handover that cannot be read is refused while the old supervisor still runs", async () => {
  await using box = new Box();
  box.script("a");
  await box.cli("up");
  const pid = await box.running("a");
  const damaging = box.write("damaging", `#!/bin/sh\nsed 's/"wanted"/"wished"/' | exec ${box.binary} "$@"\n`, 0o755);
  const { error } = await box.request("/upgrade", { command: [damaging] });
  expect(error).toMatch(/cannot take over.*records\[0\]\.wanted is missing.*goes on as before/);
  expect(await box.running("a")).toBe(pid);
});
