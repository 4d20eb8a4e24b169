import { expect, test } from "bun:test";
import { Box, isRoot, PROJECT } from "../support/box";
import { isAlive } from "../support/processes";

/** A program that uses the library, in a form that the box's user can run. */
async function program(box, code) {
  const source = box.write("program.ts", `import { Service } from "${PROJECT}/src";\n${code}`);
  await box.sh(
    `${process.execPath} build --target=bun --external='@parcel/*' ${source} --outfile=program.js; cp ${process.execPath} bin/bun`,
    { keepsRoot: true },
  );
  return "bun program.js";
}

test.each(["restart", "down", "a crash"])("what a service runs through the library ends with %s", async (how) => {
  await using box = new Box();
  const command = ["sh", "-c", "trap '' TERM; sleep 1000 & echo $! > child; wait"];
  const start = await program(
    box,
    `await new Service({ name: "inner", command: ${JSON.stringify(command)} }).start(); setInterval(() => {}, 1000)`,
  );
  box.script("a", `exec ${start}`, "stop-timeout = 500ms");
  await box.cli("up");
  const child = await box.pidIn("child");
  if (how === "a crash") await box.killWithGuard(await box.supervisorPid()).then(() => box.cli("down"));
  else await box.cli(how, ...(how === "restart" ? ["a"] : []));
  expect(isAlive(child)).toBe(false);
});

test.skipIf(!isRoot)("a stranger that gets the PID of a daemon's launcher is not signalled", async () => {
  await using box = new Box();
  const start = await program(
    box,
    `import { writeFileSync } from "node:fs";
    const pids = [];
    const service = new Service({ name: "a", command: ["sh", "-c", "setsid sleep 1000 &"], journal: { id: "", write: ({ data }) => pids.push(data.pid) } });
    await service.start();
        // The launcher's PID is in use as a group's ID until the daemon has left that group.
    const isInUse = () => { try { return process.kill(-pids[0], 0); } catch { return false; } };
    while (pids.length < 3 || isInUse()) await Bun.sleep(10);
    writeFileSync("/proc/sys/kernel/ns_last_pid", String(pids[0] - 1));
    const stranger = Bun.spawn(["sleep", "1000"], { detached: true });
    await service.stop();
    stranger.kill("SIGUSR1");
    await stranger.exited;
    console.log(stranger.pid === pids[0], stranger.signalCode);`,
  );
  // A low hard limit takes away the mark, so that the session is all there is to go by.
  for (const limit of ["", "prlimit --locks=1000 "]) {
    expect(await box.sh(`unshare --pid --fork --mount-proc sh -c '${limit}${start}; true'`, { keepsRoot: true })).toBe(
      "true SIGUSR1\n",
    );
  }
});
