import { expect, test } from "bun:test";
import { Box, isRoot } from "../support/box";
import { smallDisk } from "../support/mounts";

const HOOK = '#!/bin/sh\necho "$CRONMON_EVENT $CRONMON_ATTEMPT" >> tries\n[ ! -e offline ] && cat >> sent\n';

test("test-alert goes by the real path, in the supervisor's environment, and says what is wrong", async () => {
  await using box = new Box();
  await box.run(["cronmon", "up"], { env: { WHOSE: "supervisor" } });
  expect(await box.cli("test-alert")).toMatchObject({ code: 1, err: expect.stringContaining("cronmon edit .notify") });
  box.write(`${box.scripts}/.notify`, "#!/bin/sh\n");
  expect(await box.cli("test-alert")).toMatchObject({ code: 1, err: expect.stringContaining("chmod +x") });

  box.drop(".notify", "#!/bin/sh\necho no mail server >&2; exit 75\n");
  const err = ".notify failed on the test alert: exited with code 75\n  | no mail server\n";
  expect(await box.cli("test-alert")).toEqual({ code: 1, out: "", err });
  expect((await box.cli("status")).out).toContain("alerts are not being sent");

  box.drop(".notify", '#!/bin/sh\necho "$CRONMON_EVENT $WHOSE $CRONMON_ATTEMPT" >> sent\n');
  expect((await box.run(["cronmon", "test-alert"], { env: { WHOSE: "caller" } })).code).toBe(0);
  expect((await box.cli("status")).out).not.toContain("alerts are not being sent");
  await box.cli("down");
  expect(box.lines("sent")).toEqual(["test supervisor 1"]);
  expect(await box.cli("test-alert")).toMatchObject({ code: 1, err: expect.stringContaining("not running") });
});

test("an alert whose hook fails is tried again, through an upgrade, a restart and a crash, and arrives once", async () => {
  await using box = new Box();
  box.drop(".notify", HOOK);
  box.script("job", "echo last words; exit 1", "schedule = @yearly");
  await box.run(["sh", "-c", "touch offline; cronmon up; cronmon start job"]);
  await box.warned("it is tried again in 10s");
  await box.sh("cronmon upgrade");
  await box.warned("it is tried again in 50s");
  await box.sh("cronmon down; cronmon up");
  await box.warned("it is tried again in 4m");
  await box.killWithGuard(await box.supervisorPid());
  await box.sh("rm offline; cronmon up");
  await box.until(() => box.events("alert sent").length === 2);
  await box.sh("cronmon down; cronmon up; cronmon down");
  expect(box.lines("tries").filter((line) => line.startsWith("job"))).toEqual(
    [1, 2, 3, 4].map((n) => `job-failed ${n}`),
  );
  expect(box.read("sent").match(/last words/g)).toHaveLength(1);
  expect(box.has(`${box.state}/alerts.json`)).toBe(false);
});

test("an alert that was being held back is sent by the next cronmon", async () => {
  await using box = new Box();
  box.drop(".notify", HOOK);
  box.script("job", "exit 1", "schedule = @yearly");
  await box.run(["sh", "-c", "cronmon up; for run in 1 2 3; do cronmon start job --wait; done; cronmon down"]);
  expect(box.lines("tries")).toHaveLength(1);
  await box.cli("up");
  await box.until(() => box.read("sent").includes("2 failures since the last alert"));
});

test.if(isRoot)("disk-full goes out although nothing can be written, and recovered after it", async () => {
  await using box = new Box();
  const disk = await smallDisk(box);
  box.drop(".notify", `#!/bin/sh\necho noise; head -1 >> ${box.path("sent")}\n`);
  box.script("a", "echo $$ > pid; while sleep 0.1; do seq 1000; done");
  box.script("job", "echo dropped", "schedule = @yearly");
  disk.supervise();
  await box.pidIn("pid");
  await disk.fill();
  await box.until(() => box.lines("sent").length === 1);
  expect(box.read("sent")).toMatch(/^cronmon on .* is out of disk space: .* cannot be written, since the disk is full/);
  const inside = (line) => disk.cli(...line.split(" "));
  expect(await inside("status --check")).toMatchObject({ code: 1, out: expect.stringContaining("the disk is full") });
  expect((await inside("start job --wait")).err).toContain("some lines may be missing");
  await inside("upgrade");
  await inside("start job --wait");
  expect((await inside("runs job")).out).toMatch(/job +1 .*success\njob +2 .*success\n$/);
  await disk.asRoot("mount -o remount,size=100m disk");
  await box.until(() => box.lines("sent").length === 2);
  expect(box.lines("sent")[1]).toContain("has recovered: logs and state can be written again");
});

test("max-cpu restarts a service whose child spins, also across an upgrade, and leaves a calm one alone", async () => {
  await using box = new Box();
  box.drop(".notify", HOOK);
  box.script(
    "spinner",
    "[ -e spun ] && exec sleep 1000; touch spun; sh -c 'while :; do :; done' & wait",
    "max-cpu = 2% for 2s",
  );
  box.script("calm", undefined, "max-cpu = 2% for 1s");
  await box.sh("cronmon up; cronmon upgrade");
  await box.until(() => box.lines("sent").length > 0);
  expect(box.lines("tries")).toEqual(["cpu 1"]);
  expect(box.read("sent")).toContain("stayed above 2% of a core for 2s (max-cpu)");
  await box.until(() => box.events("process spawned", "spinner").length === 2);
  expect(box.events("process spawned", "calm")).toHaveLength(1);
});

test("an alert has the output of the latest run alone", async () => {
  await using box = new Box();
  box.drop(".notify", HOOK);
  box.script("job", "cat says; test -e good", "schedule = @yearly");
  await box.sh(
    "echo broken > says; cronmon up; ! cronmon start job --wait; echo mended > says; touch good; cronmon start job --wait",
  );
  await box.until(() => box.events("alert sent").length === 2);
  expect(box.lines("sent").filter((line) => line.startsWith("  "))).toEqual(["  broken", "  mended"]);
});
