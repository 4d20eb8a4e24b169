/** A supervisor with one of everything that an upgrade has to carry over. */
import { sendSignal } from "./processes";
import { takesLock, untilFile } from "./scripts";

/** Says READY=1 at once, or when the file that it is given exists. It says more when `go` exists. */
const NOTIFIER = `import os, socket, sys, time
def tell(text, file):
    while not os.path.exists(file): time.sleep(0.05)
    socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM).sendto(text.encode(), "\\0" + os.environ["NOTIFY_SOCKET"][1:])
tell("STATUS=before\\nREADY=1", sys.argv[1])
tell("STATUS=after", "go")
time.sleep(1000)
`;

const CONSOLE = `while read -r line; do
  case $line in quit) echo typed > console.end; exit;; *) echo "heard $line";; esac
done`;

const noting = (name, signal) => `trap 'echo ${signal} > ${name}.end; exit' ${signal}\nwhile :; do sleep 0.05; done`;

/** By name: the state that it is brought to, its code, and its directives. */
export const SERVICES = {
  plain: ["running", `printf half; ${untilFile("go")}; echo ' a line'; ${noting("plain", "INT")}`, "stop-signal = INT"],
  commanded: [
    "running",
    "exec sleep 1000",
    "cwd = tmp",
    "env = WORD=hello",
    "umask = 027",
    "stop-command = echo $WORD $(umask) > commanded.end; kill $CRONMON_PID",
  ],
  stubborn: ["running", "trap '' TERM; exec sleep 1000", "stop-timeout = 300ms"],
  daemon: ["running", `${takesLock("daemon")}\nsetsid sleep 1000 & echo $! > daemon.pid`],
  disowner: ["running", "setsid sleep 1000 & echo $! >> disowned.pids; exec sleep 1000"],
  console: ["running", CONSOLE, "stdin = terminal", "stop-input = quit", "stop-timeout = 1m"],
  piped: ["running", "exec cat", "stdin = open"],
  notified: ["running", "exec python3 notify.py .", "ready = notify"],
  checked: ["running", "exec sleep 1000", "health = exec [ ! -e sick ]", "health-interval = 100ms", "restart = never"],
  reloading: ["running", "exec sleep 1000", `reload = exec touch reloading; ${untilFile("go")}`],
  edited: ["running", "exec sleep 1000", "max-memory = 1G", "restart-schedule = @yearly", "log-size = 1K"],
  flapping: ["running", "exec sleep 1000", "max-restarts = 2", "backoff = 0s"],
  job: ["running", `${untilFile("go")}; exit 5`, "schedule = @yearly", "timezone = Asia/Tokyo", "jitter = 1h"],
  late: ["starting", "exec python3 notify.py go", "ready = notify", "ready-timeout = 1h"],
  slow: [
    "stopping",
    "exec sleep 1000",
    `stop-command = touch stopping; ${untilFile("go")}; kill $CRONMON_PID`,
    "stop-timeout = 10m",
  ],
  dependent: ["waiting", "exec sleep 1000", "after = late"],
  conditional: ["waiting", "exec sleep 1000", "wait-for = path go"],
  crashing: ["backoff", "echo no such table; exit 1", "backoff = 1h"],
  nightly: ["scheduled", "exit 2", "schedule = @yearly"],
  step: ["done", "true", "ready = exit"],
  broken: ["failed", "exit 3", "restart = never"],
  paused: ["stopped", "trap '' TERM; exec sleep 1000", "stop-timeout = 100ms"],
  parked: ["disabled", "exec sleep 1000"],
  mistyped: ["invalid", "exec sleep 1000", "nise = 1"],
};

/** The hook of the job's alert waits for `go`, so that one is under way. */
const HOOK = `echo "$CRONMON_SERVICE $CRONMON_EVENT $CRONMON_COUNT" >> alerts
[ "$CRONMON_SERVICE" != nightly ] || ${untilFile("go")}`;

/** Starts the box's `cronmon` on those services. Resolves with the commands that are still waiting for the file `go`. */
export async function makeBusy(box) {
  box.write("notify.py", NOTIFIER);
  box.script(".notify", HOOK);
  for (const [name, [, code, ...directives]] of Object.entries(SERVICES)) box.script(name, code, ...directives);
  await box.sh('chmod -x "$S/parked"; cronmon up');
  for (const name of ["paused", "slow", "reloading", "edited", "disowner"]) await box.running(name);
  await box.until(() => box.lines("disowned.pids").length === 1);
  await Promise.all(
    ["stop paused", "start job nightly", "restart disowner"].map((line) => box.cli(...line.split(" "))),
  );
  box.script("edited", "exec sleep 1000", "nise = 1");
  // The first crash is told at once, and the second is held back.
  let pid = await box.running("flapping");
  for (const _crash of [1, 2]) {
    sendSignal(pid, "SIGKILL");
    pid = await box.running("flapping", pid);
  }
  const waiting = { stop: box.cli("stop", "slow"), reload: box.cli("reload", "reloading") };
  await box.until(() => box.has("stopping") && box.has("reloading") && box.events("daemon followed").length > 0);
  await box.until(async () => (await box.status("edited")).problem && box.lines("alerts").length === 5);
  for (const [name, [state]] of Object.entries(SERVICES)) await box.reaches(name, state);
  return waiting;
}
