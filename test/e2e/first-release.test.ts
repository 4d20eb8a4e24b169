import { describe, expect, test } from "bun:test";
import { Box } from "../support/box";
import { fakeTime } from "../support/fake-time";
import { isAlive } from "../support/processes";
import { canBuild, FIRST_RELEASE, installRelease } from "../support/release";
import { takesLock } from "../support/scripts";

const FORMAT_1 = ["stopped.json", "jobs.json", "stop-rules.json"];

describe.skipIf(!canBuild(FIRST_RELEASE))("with 1.0.0", () => {
  test("its state files open whole, and are left as it would write them", async () => {
    await using box = new Box();
    const putBack = await installRelease(box, FIRST_RELEASE);
    const clock = await fakeTime(box);
    clock.show("2030-05-01T12:00Z");
    box.script("held");
    box.script("job", "echo >> runs", "schedule = 30 2 * * *", "timezone = Asia/Tokyo");
    box.script("slow", "exec sleep 1000", "stop-signal = INT", "stop-timeout = 1m");
    const stored = () => FORMAT_1.map((file) => JSON.parse(box.read(`${box.state}/${file}`)));
    const old = await box.supervise(clock);
    await box.cli("stop", "held");
    await old.stop();
    const before = stored();
    await putBack();

    const again = await box.supervise(clock);
    await box.running("slow");
    await again.stop();
    expect(stored()).toEqual(before);
    clock.show("2030-05-04T12:00Z");
    await box.supervise(clock);
    await box.until(() => box.lines("runs").length === 1);
    expect((await box.status("held")).state).toBe("stopped");
    expect(box.warnings).toEqual([]);
  });

  test("today's commands work on its supervisor, which cannot hand over, but can be restarted", async () => {
    await using box = new Box();
    const putBack = await installRelease(box, FIRST_RELEASE);
    box.script("a", 'echo "$GREETING"; exec sleep 1000');
    await box.run(["cronmon", "up"], { env: { GREETING: "hello" } });
    await putBack();
    for (const words of [
      "stop a",
      "start a",
      "restart --all",
      "signal CONT a",
      "status a",
      "up",
      "add b -- sleep 1000",
    ]) {
      expect(await box.cli(...words.split(" ")), String(words)).toMatchObject({ code: 0, err: "" });
    }
    expect((await box.cli("status")).out).toContain('"cronmon upgrade --restart"');
    const pid = await box.running("a");
    const advice = expect.stringMatching(/1\.0\.0.*cannot hand over.*upgrade --restart/);
    expect(await box.cli("upgrade")).toMatchObject({ code: 1, err: advice });
    expect(await box.cli("install")).toMatchObject({ code: 0, err: advice });
    expect(isAlive(pid)).toBe(true);

    box.script(
      "b",
      "[ -e once ] || { touch once; cronmon upgrade --restart; }; exec sleep 1000",
      "env = GREETING=mine",
    );
    await box.running("a", pid);
    expect((await box.request("/status")).supervisor.version === "1.0.0").toBe(false);
    expect(isAlive(pid)).toBe(false);
    expect(new Set(box.log("a"))).toEqual(new Set(["hello"]));
  });

  test("what it left is found, though the folder has been moved behind a link", async () => {
    await using box = new Box();
    const putBack = await installRelease(box, FIRST_RELEASE);
    box.script("a", `${takesLock("a")}\nsetsid sleep 1000 & echo $! > pid`);
    await box.cli("up");
    const pid = await box.pidIn("pid");
    const supervisor = await box.supervisorPid();
    // Between these two steps, a supervisor that runs could make the folder anew.
    await box.sh(`kill -STOP ${supervisor}; mv .config/cronmon dotfiles; ln -s ../dotfiles .config/cronmon`);
    await box.killWithGuard(supervisor);
    await putBack();
    await box.cli("up");
    await box.pidIn("pid", pid);
    expect(isAlive(pid)).toBe(false);
    expect(box.has("clashes")).toBe(false);
  });

  test("its binary may not take over", async () => {
    await using box = new Box();
    await box.cli("up");
    await installRelease(box, FIRST_RELEASE);
    const { code, err } = await box.run([box.path("today"), "upgrade"]);
    expect(code).toBe(1);
    expect(err).toContain('it is a cronmon without "upgrade"');
  });
});
