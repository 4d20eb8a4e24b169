/** Real processes, and what is known of them. */
import { expect, test } from "bun:test";
import { readProcess, signalIfSame } from "../../src/process/proc";

test("a process that only has the PID of the one that was seen is not signalled", async () => {
  await using child = Bun.spawn(["sleep", "1000"]);
  const seen = readProcess(child.pid);
  signalIfSame({ ...seen, started: seen.started - 1 }, "SIGKILL");
  signalIfSame(seen, "SIGUSR1");
  await child.exited;
  expect(child.signalCode).toBe("SIGUSR1");
});
