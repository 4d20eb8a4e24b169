/** What real programs expect of their output, their terminal and their manager. */
import { expect, test } from "bun:test";
import { Box } from "../support/box";
import { freePort } from "../support/ports";
import { sendSignal } from "../support/processes";
import { untilFile } from "../support/scripts";
import { openTerminal } from "../support/terminal";

test("asyncio can write to its stdout and its stderr", async () => {
  await using box = new Box();
  box.write(
    "app.py",
    `import asyncio, sys
async def main():
    for stream in (sys.stdout, sys.stderr):
        transport, _ = await asyncio.get_running_loop().connect_write_pipe(asyncio.Protocol, stream)
        for n in range(200):
            transport.write(b"line\\n")
            await asyncio.sleep(0)
asyncio.run(main())
`,
  );
  box.script("a", "exec python3 app.py", "restart = never");
  await box.cli("up");
  await box.reaches("a", "done");
  expect(box.log("a")).toEqual(Array(400).fill("line"));
});

test.each(["at the start", "later", "before an upgrade"])(
  "a service that was added %s gets no SIGPIPE when the supervisor is killed",
  async (when) => {
    await using box = new Box();
    const add = () => box.script("a", "trap 'echo at once; touch survived; exit' TERM; touch up; sleep 1000 & wait");
    if (when !== "later") add();
    const supervisor = await box.supervise();
    if (when === "later") add();
    await box.until(() => box.has("up"));
    if (when === "before an upgrade") await box.sh("cronmon upgrade");
    // With the guard stopped, nobody has had the time to open the pipe anew.
    await box.until(() => box.processes.filter(({ command }) => command.includes("__guard")).length === 1);
    sendSignal(box.guard.pid, "SIGSTOP");
    sendSignal(supervisor.pid, "SIGKILL");
    await box.until(() => box.has("survived"));
    expect(box.warnings).toEqual([]);
  },
);

test("a daemon whose master is killed has crashed, though its worker then exits 0", async () => {
  await using box = new Box();
  box.write("master", `echo $$ > master.pid; (${untilFile("go")}) & wait`);
  box.script(".notify", "echo $CRONMON_EVENT >> alerts");
  box.script("a", "setsid sh master &", "restart = on-failure", "backoff = 1h");
  await box.cli("up");
  await box.until(() => box.events("daemon followed").length > 0);
  const master = await box.pidIn("master.pid");
  await box.until(() => box.processes.some(({ parent }) => parent === master));
  sendSignal(master, "SIGKILL");
  await box.sh("cronmon upgrade; touch go");
  expect((await box.reaches("a", "backoff")).last_exit.signal).toBe("SIGKILL");
  await box.until(() => box.lines("alerts").includes("crash"));
});

const TRAPPING = "trap 'echo saved > end; exit' TERM\ntouch up\nsleep 1000";

test.each([
  ["its own terminal", "sh", "exec sh inner", "stdin = terminal"],
  ["its own terminal, beside an EXIT trap", "bash", "exec bash inner", "stdin = terminal"],
  ["tmux", "sh", "tmux -S tmux.sock new -d sh inner", "nice = 0"],
  ["screen", "sh", "mkdir -m 700 screens; SCREENDIR=~/screens screen -dmS a sh inner", "nice = 0"],
])("a shell's TERM trap runs at a stop, in %s", async (_, shell, launch, directive) => {
  await using box = new Box({ needsAccount: true });
  box.write("inner", `${shell === "bash" ? "trap : EXIT\n" : ""}${TRAPPING}\n`);
  box.script("a", launch, directive, "stop-timeout = 1m");
  await box.cli("up");
  await box.until(() => box.processes.some(({ command }) => command === "sleep 1000"));
  if (!launch.startsWith("exec")) await box.until(() => box.events("daemon followed").length > 0);
  await box.sh("cronmon stop a");
  expect(box.lines("end")).toEqual(["saved"]);
});

test("a bash with only an EXIT trap still waits for its program, which gets no hang-up", async () => {
  await using box = new Box();
  box.write("server", "trap 'sleep 0.5; echo saved > end; exit' TERM; touch up; while :; do sleep 0.05; done");
  box.drop("a", "#!/bin/bash\n# cronmon: stdin = terminal\n# cronmon: stop-timeout = 1m\ntrap : EXIT\nsh server\n");
  await box.cli("up");
  await box.until(() => box.has("up"));
  await box.sh("cronmon stop a");
  expect(box.lines("end")).toEqual(["saved"]);
});

/** Asks where the cursor is at each key, and prints all that comes back up to the next full stop. */
const ASKER = `import os, tty
tty.setcbreak(0)
def until(end):
    got = b""
    while not got.endswith(end): got += os.read(0, 1)
    return got
os.write(1, b"\\x1b[3;5Hab\\x1b[6n")
print("\\nalone", until(b"R")[1:].decode())
until(b"?")
os.write(1, b"\\x1b[6n")
first = until(b"R")
print("\\nasked")
print("answers", (first + until(b".")).count(b"R"))
until(b"never")
`;

test("a terminal answers a question once, whether or not someone is attached, and knows UTF-8", async () => {
  await using box = new Box();
  box.write("asker.py", ASKER);
  box.script("a", "stty -a > modes; exec python3 asker.py", "stdin = terminal");
  await box.cli("up");
  await box.until(() => box.log("a").includes("alone [3;7R"));
  expect(box.read("modes")).toMatch(/ iutf8/);
  await box.sh("cronmon upgrade");
  const terminal = await openTerminal(box);
  await terminal.enter("cronmon attach a");
  await terminal.shows(/Attached/);
  await terminal.keys("?");
  await terminal.shows(/asked/);
  await terminal.keys(".");
  await terminal.shows(/answers 1/);
});

test.each([
  [500, "starting"],
  [200, "running"],
])("an http check goes by the %d that follows 103 Early Hints", async (code, state) => {
  await using box = new Box();

  const data = (socket) => {
    socket.write("HTTP/1.1 103 Early Hints\r\nLink: </a.css>\r\n\r\n");
    setTimeout(() => socket.end(`HTTP/1.1 ${code} X\r\nContent-Length: 0\r\n\r\n`), 20);
  };
  const port = freePort();
  box.script("a", undefined, `ready = http http://127.0.0.1:${port}/`);
  await box.supervise();
  await box.until(async () => (await box.status("a")).reason?.includes("refused"));
  using _server = Bun.listen({ hostname: "127.0.0.1", port, socket: { data } });

  await box.until(async () => {
    const status = await box.status("a");
    return status.state === state && (code === 200 || status.reason.includes("answered 500"));
  });
});

const NOTIFY = `import os, socket, sys
socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM).sendto("\\n".join(sys.argv[1:]).encode(), "\\0" + os.environ["NOTIFY_SOCKET"][1:])
`;

async function notifying(box, code, ...directives) {
  box.write("notify.py", NOTIFY);
  box.script("a", `tell() { python3 notify.py "$@"; }\n${code}`, "ready = notify", "restart = never", ...directives);
  await box.cli("up");
}

test("EXTEND_TIMEOUT_USEC gives a start and a stop more time", async () => {
  await using box = new Box();
  const more = "tell EXTEND_TIMEOUT_USEC=60000000; sleep 3.5";
  const timeouts = ["ready-timeout = 3s", "stop-timeout = 3s", "kill = main"];
  await notifying(box, `trap '${more}; touch saved; exit' TERM; ${more}; tell READY=1; sleep 1000 & wait`, ...timeouts);
  await box.running("a");
  expect(await box.cli("stop", "a")).toMatchObject({ code: 0, err: "" });
  expect(box.has("saved")).toBe(true);
});

test.each([
  ["WATCHDOG=trigger", "it reported that it is unhealthy"],
  ["WATCHDOG_USEC=100000", "it sent no WATCHDOG=1 for 100ms"],
])("after %s it is stopped as unhealthy", async (message, reason) => {
  await using box = new Box();
  await notifying(box, `tell READY=1 ${message}; exec sleep 1000`);
  expect(await box.reaches("a", "failed")).toMatchObject({
    reason_code: "watchdog",
    reason: expect.stringContaining(reason),
  });
});

test("after RELOADING=1, reload waits for READY=1", async () => {
  await using box = new Box();
  await notifying(
    box,
    `tell READY=1; ${untilFile("asked")}; tell RELOADING=1; touch told; sleep 2; touch loaded; tell READY=1; exec sleep 1000`,
    `reload = exec touch asked; ${untilFile("told")}`,
  );
  await box.running("a");
  await box.sh("cronmon reload a");
  expect(box.has("loaded")).toBe(true);
});

test("just after an upgrade, a service that was once busy and is now idle shows no CPU", async () => {
  await using box = new Box();
  box.script(
    "a",
    `exec python3 -c 'import time\nwhile time.process_time() < 0.3: pass\nopen("idle", "w")\ntime.sleep(1000)'`,
  );
  await box.cli("up");
  await box.until(() => box.has("idle"));
  await box.sh("cronmon upgrade");
  expect((await box.status("a")).cpu_percent).toBeLessThan(5);
});

test("a failed start shows the error that stands above a long stack", async () => {
  await using box = new Box();
  box.script(
    "a",
    "echo noise; echo 'Error: Cannot find module express'; seq -f '    at frame %g' 30; exit 1",
    "restart = never",
  );
  await box.cli("up");
  const { err } = await box.cli("start", "a");
  expect(err).toMatch(
    /code 1\n {2}\| Error: Cannot find module express\n.*frame 1\n.*\n {2}\| \.\.\.\n(.*\n){5}.*frame 30\n$/,
  );
});
