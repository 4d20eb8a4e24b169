import { expect, test } from "bun:test";
import { Box } from "../support/box";
import { isAlive, sendSignal } from "../support/processes";
import { STUBBORN, untilFile } from "../support/scripts";

const CURE = /a: .*SIGKILL.*stop-timeout/;

test.each(["stop a", "restart a", "stop --all", "down", "upgrade --restart", "add a --force -- sleep 1000"])(
  "%s says that the stop ended in SIGKILL, and status and doctor remember it",
  async (words) => {
    await using box = new Box();
    box.script("a", STUBBORN, "stop-timeout = 200ms");
    await box.cli("up");
    await box.pidIn("stubborn.pid");
    // So that the longer timeout of the script that add writes does not apply.
    expect(await box.cli(...words.replace("--force", "--force --stop-timeout 200ms").split(" "))).toMatchObject({
      code: 0,
      err: expect.stringMatching(CURE),
    });
    expect((await box.cli("status")).out).toContain("its last stop ended in SIGKILL");
    expect((await box.cli("status", "a")).out).toMatch(/Last stop .*200ms after SIGTERM/);
    expect((await box.cli("doctor")).out).toMatch(/warning +at the last stop of a, .*SIGKILL.*\n.*stop-timeout/);
  },
);

test("a foreground supervisor says so, of a service and of what one disowned", async () => {
  await using box = new Box();
  box.script("a", STUBBORN, "stop-timeout = 200ms");
  box.script("b", `setsid sh -c "trap '' TERM; touch deaf; exec sleep 1000" & exec sleep 1000`, "stop-timeout = 3s");
  const supervisor = await box.supervise();
  await box.until(() => box.has("stubborn.pid") && box.has("deaf"));
  await supervisor.stop();
  expect((await supervisor.result).err.match(/\w: killed: .*stop-timeout/g)?.map((line) => line[0])).toEqual([
    "a",
    "b",
  ]);
});

test("the guard's SIGKILL is remembered too, until a stop goes well", async () => {
  await using box = new Box();
  box.script("a", `[ -e stubborn.pid ] && exec sleep 1000\n${STUBBORN}`, "stop-timeout = 3s");
  await box.cli("up");
  const pid = await box.pidIn("stubborn.pid");
  sendSignal(await box.supervisorPid(), "SIGKILL");
  await box.running("a", pid);
  await box.until(async () => (await box.status("a")).forced_stop);
  expect((await box.cli("restart", "a")).err).toBe("");
  expect((await box.status("a")).forced_stop).toBe(null);
});

test("a stop-signal that is added governs the very stop that applies it", async () => {
  await using box = new Box();
  const body = `exec python3 -c "import signal, time; signal.signal(15, signal.SIG_IGN); open('up', 'w'); time.sleep(1000)"`;
  box.script("a", body);
  await box.supervise();
  await box.until(() => box.has("up"));
  const pid = await box.running("a");
  box.script("a", `\n# A remark.\n${body}`, "stop-signal = INT");
  await box.running("a", pid);
  expect(box.events("process exited")[0].signal).toBe("SIGINT");
  expect((await box.status("a")).forced_stop).toBe(null);
});

/** Notes each signal that it gets, and once it has had one, ends when it is told to. */
const SAVER = `#!/usr/bin/python3
import os, signal, time
got = []
for number in 1, 3, 15: signal.signal(number, lambda number, _: (got.append(number), open("signals", "a").write(f"{number}\\n")))
open("saver", "w").write(str(os.getpid()))
while not (got and os.path.exists("go")): time.sleep(0.02)
open("saved", "w")
`;

const ENDINGS = {
  stop: (box) => box.cli("stop", "a"),
  down: (box) => box.cli("down"),
  "kill -9": async (box) => {
    box.write(`${box.state}/down`, "");
    sendSignal(await box.supervisorPid(), "SIGKILL");
  },
};

/** Ends the service, lets `isMidway` come true, and resolves with the signals that the saver got before it saved. */
async function signalsAtEnd(box, ending, isMidway = () => true) {
  const pid = await box.pidIn("saver");
  const ended = ENDINGS[ending](box);
  await box.until(() => box.has("signals") && isMidway());
  // Time for a wrong signal to come. A slow machine can only make the test miss one.
  await Bun.sleep(400);
  box.write("go", "");
  await Promise.all([ended, box.until(() => !isAlive(pid))]);
  expect(box.has("saved")).toBe(true);
  return box.lines("signals");
}

test.each(Object.keys(ENDINGS))(
  "at %s, the stop signal is not followed by SIGTERM when the shell dies of it",
  async (ending) => {
    await using box = new Box();
    box.write("bin/saver", SAVER, 0o755);
    box.script("a", "saver; true", "stop-signal = QUIT", "stop-timeout = 1m");
    await box.cli("up");
    const shell = await box.running("a");
    expect(await signalsAtEnd(box, ending, () => !isAlive(shell))).toEqual(["3"]);
  },
);

for (const [holder, start] of Object.entries({
  tmux: "exec tmux -L x new -d saver",
  "two wrappers in tmux": `printf '#!/bin/sh\\n(saver; true); true' > w; chmod +x w; exec tmux -L x new -d './w | cat'`,
  "a loop in tmux": "exec tmux -L x new -d 'while :; do saver; sleep 1; done'",
  "a shell in tmux": "tmux -L x new -d; tmux -L x new -d; exec tmux -L x send saver Enter",
  screen: "export SCREENDIR=~/screens; exec screen -dmS x saver",
})) {
  test.each(Object.keys(ENDINGS))(`at %s, a program in ${holder} is not hung up on while it saves`, async (ending) => {
    await using box = new Box({ needsAccount: true });
    box.write("bin/saver", SAVER, 0o755);
    box.write(".profile", 'PATH="$HOME/bin:$PATH"\n');
    box.script("a", start, "daemon = yes", "stop-timeout = 1m", "env = TMUX_TMPDIR=~/tmp");
    await box.cli("up");
    await box.until(() => box.events("daemon followed")[0]);
    expect(await signalsAtEnd(box, ending)).toEqual(["15"]);
    await box.until(() => box.processes.every(({ name }) => /^(cronmon|sh)$/.test(name)));
  });
}

test.each(["down", "kill -9"])(
  "at %s, kill = main leaves a child to its parent, and the rest is ended afterwards",
  async (ending) => {
    await using box = new Box();
    const worker = `trap 'touch asked' TERM; sleep 1000 & (${untilFile("go")}; touch finished) & echo $! > child; until wait $! || [ -e finished ]; do :; done`;
    box.script("a", worker, "kill = main", "stop-timeout = 1m");
    await box.cli("up");
    const child = await box.pidIn("child");
    const ended = ENDINGS[ending](box);
    await box.until(() => box.has("asked"));
    await Bun.sleep(400);
    expect(isAlive(child)).toBe(true);
    box.write("go", "");
    await Promise.all([ended, box.until(() => box.processes.length === 0)]);
    expect(box.has("finished")).toBe(true);
  },
);

test("an open quote leaves the old process on a host where the shell is slow to start", async () => {
  await using box = new Box();
  const shell = box.write("slow/sh", '#!/bin/sh\n[ "$1" != -n ] || /bin/sleep 1\nexec /bin/sh "$@"\n', 0o755);
  box.drop("a", `#!${shell}\nexec sleep 1000\n`);
  await box.supervise();
  const pid = await box.running("a");
  box.drop("a", `#!${shell}\necho "open\nexec sleep 1000\n`);
  await box.warned("its shell cannot parse");
  expect(await box.running("a")).toBe(pid);
});

test.each(["#!/bin/sh", "#!/usr/bin/env bash", ""])(
  "with %j, an open quote leaves the old process, through an upgrade too",
  async (shebang) => {
    await using box = new Box();
    box.drop("a", `${shebang}\nexec sleep 1000\n`);
    await box.cli("up");
    const pid = await box.running("a");
    await box.cli("upgrade");
    box.drop("a", `${shebang}\necho "open\nexec sleep 1000\n`);
    await box.settle();
    expect((await box.cli("status")).out).toMatch(new RegExp(`running +${pid} .*(Unterminated quoted|matching \`")`));
    expect((await box.cli("restart", "a")).code).toBe(1);
    expect((await box.cli("doctor")).out).toContain("its shell cannot parse");
    box.drop("a", `${shebang}\necho "shut"\nexec sleep 1000\n`);
    await box.running("a", pid);
  },
);

test.each([
  ["data at its end", "exec sleep 1000\n(')", "exec sleep 2000\n(')"],
  ["extglob", "exec sleep 1000", "shopt -s extglob\necho @(a|b); exec sleep 1000"],
])("a script with %s can be edited", async (_, before, after) => {
  await using box = new Box();
  box.drop("a", `#!/bin/bash\n${before}\n`);
  await box.supervise();
  const pid = await box.running("a");
  box.drop("a", `#!/bin/bash\n${after}\n`);
  await box.running("a", pid);
});

test("the next run waits for a stop-command that outlasts the process", async () => {
  await using box = new Box();
  const command = "stop-command = kill $CRONMON_PID; until [ -e go ]; do sleep 0.05; done; echo command >> order";
  box.script("a", "echo run >> order; exec sleep 1000", command, "stop-timeout = 1h");
  await box.supervise();
  await box.running("a");
  const restart = box.cli("restart", "a");
  await box.until(() => box.events("process exited")[0]);
  // Each of these takes the supervisor through many turns of its loop.
  for (let round = 0; round < 5; round++) expect((await box.cli("status", "a")).out).toStartWith("a: stopping");
  box.write("go", "");
  await restart;
  expect(box.lines("order")).toEqual(["run", "command", "run"]);
});

test.each([
  [["stop-command = true"], /1s after its stop-command, so .* or mend that command$/m],
  [["stop-command = false"], /1s after SIGTERM, so .* or set the stop-signal/],
  [["before-stop = true"], /1s after its before-stop, so .* or set the stop-signal/],
  [["stop-input = quit", "stdin = open"], /1s after its stop-input, so .* or set the stop-signal/],
])("a SIGKILL is told with how the stop began (%j)", async (directives, message) => {
  await using box = new Box();
  box.script("a", STUBBORN, "stop-timeout = 1s", ...directives);
  await box.cli("up");
  await box.pidIn("stubborn.pid");
  expect((await box.cli("stop", "a")).err).toMatch(message);
  await box.sh("cronmon down; cronmon up");
  expect((await box.cli("status", "a")).out).toMatch(message);
});

test("SIGKILL ends the stop-command too", async () => {
  await using box = new Box();
  const command = "stop-command = while kill -0 $CRONMON_PID; do sleep 0.02; done; touch survived";
  box.script("a", "exec sleep 1000", command, "stop-timeout = 1s");
  await box.supervise();
  await box.running("a");
  expect((await box.cli("stop", "a")).err).toMatch(CURE);
  expect(box.has("survived")).toBe(false);
});
