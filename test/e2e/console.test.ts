import { expect, test } from "bun:test";
import { Box } from "../support/box";
import { sendSignal } from "../support/processes";
import { untilFile } from "../support/scripts";
import { openTerminal } from "../support/terminal";

/** A line-based console, as game servers have. */
const CONSOLE = `trap 'echo hung up >> ends; exit' HUP
trap 'sleep 0.5; echo signalled >> ends; exit' TERM
while printf '> ' && read -r line; do
  case $line in stop) echo saved >> ends; echo goodbye; exit;; size) stty size;; *) echo "heard $line";; esac
done
echo end of input >> ends`;

const MODES = "#{alternate_on} #{cursor_flag} #{wrap_flag} #{keypad_cursor_flag} #{mouse_any_flag}";

test.each(["open", "terminal"])(
  "with stdin = %s, lines are typed, and stop-input stops it, through an upgrade",
  async (kind) => {
    await using box = new Box();
    box.script("game", CONSOLE, `stdin = ${kind}`, "stop-input = stop", "stop-timeout = 1m");
    await box.cli("up");
    const pid = await box.running("game");
    expect(await box.cli("send", "game", "--", "say", "$(hi) -x")).toMatchObject({
      code: 0,
      out: `game: sent (pid ${pid})\n`,
    });
    await box.sh("cronmon upgrade; cronmon send 'g*' again");
    await box.until(() => /heard say \$\(hi\) -x\n.*heard again$/s.test(box.log("game").join("\n")));
    expect(await box.running("game")).toBe(pid);
    await box.sh("cronmon stop game");
    expect(box.lines("ends")).toEqual(["saved"]);
    expect(box.log("game").at(-1)).toMatch(/goodbye$/);
    expect(await box.cli("send", "game", "x")).toMatchObject({ code: 1, err: expect.stringContaining("not running") });
    await box.until(() => box.processes.length === 2);
  },
);

test.each(["open", "terminal"])(
  "with stdin = %s, the supervisor's death brings the stop signal and no hang-up",
  async (kind) => {
    await using box = new Box();
    box.script("game", CONSOLE, `stdin = ${kind}`, "stop-input = stop", "stop-timeout = 1m");
    const supervisor = await box.supervise();
    await box.running("game");
    await box.sh("cronmon send game hello");
    await supervisor.stop("SIGKILL");
    await box.until(() => box.processes.length === 0);
    expect(new Set(box.lines("ends"))).toEqual(new Set(["signalled"]));
  },
);

test.each(["open", "terminal"])(
  "with stdin = %s, a line that is not read is refused, and never acts later",
  async (kind) => {
    await using box = new Box();
    box.script("deaf", `${untilFile("go")}\n${CONSOLE}`, `stdin = ${kind}`);
    box.script("plain");
    await box.supervise();
    await box.running("deaf");
    expect(await box.cli("send", "deaf", "stop")).toMatchObject({
      code: 1,
      err: expect.stringContaining("does not read"),
    });
    expect(await box.cli("send", "plain", "x")).toMatchObject({
      code: 1,
      err: expect.stringContaining("stdin = open"),
    });
    box.write("go", "");
    await box.sh("cronmon send deaf later");
    await box.until(() => box.log("deaf").join().includes("heard later"));
    expect(box.lines("ends")).toEqual([]);
  },
);

test("the signal follows a stop-input that is ignored", async () => {
  await using box = new Box();
  box.script("game", CONSOLE, "stdin = terminal", "stop-input = please", "stop-timeout = 6s");
  await box.supervise();
  await box.running("game");
  expect(await box.cli("stop", "game")).toMatchObject({ code: 0, err: "" });
  expect(box.log("game").join().includes("heard please")).toBe(true);
  expect(box.lines("ends")).toEqual(["signalled"]);
});

test("several attach to a line-based console; a frozen one blocks nobody, and a dropped one is not noticed", async () => {
  await using box = new Box();
  box.script("game", CONSOLE.replace("size)", "flood) seq 200000;; size)"), "stdin = terminal", "restart = never");
  await box.cli("up");
  const pid = await box.running("game");
  await box.sh("cronmon send game earlier");
  const terminal = await openTerminal(box);
  await terminal.enter("cronmon attach game");
  await terminal.shows(/heard earlier/);
  const frozen = box.processes.find(({ command }) => command === "cronmon attach game");
  sendSignal(frozen.pid, "SIGSTOP");
  await terminal.tmux("new-window", "sh");
  await terminal.enter("stty -g > before; cronmon attach game; echo left with $?; stty -g > after");
  await terminal.shows(/heard earlier/);
  await terminal.enter("flood");
  await terminal.shows(/^200000\n> $|^200000\n>$/m);
  sendSignal(frozen.pid, "SIGKILL");
  await box.sh("cronmon upgrade");
  await terminal.enter("size");
  await terminal.shows(/^20 100$/m);
  expect(await box.running("game")).toBe(pid);
  await terminal.enter("stop");
  await terminal.shows(/goodbye[\s\S]*its run has ended\nleft with 0/);
  expect(await box.until(() => box.read("after"))).toBe(box.read("before"));
  expect(box.log("game").filter((line) => /^\d+$/.test(line))).toHaveLength(200_000);
});

test("irssi is redrawn whole, follows the window, leaves a readable log, and the terminal is restored", async () => {
  await using box = new Box({ needsAccount: true });
  box.script("irc", "exec irssi --noconnect", "stdin = terminal", "stop-input = /quit", "stop-timeout = 1m");
  await box.cli("up");
  const pid = await box.running("irc");
  await box.until(() => box.log("irc").join().includes("Irssi"));
  await box.sh("cronmon send irc '/echo first words'");
  const terminal = await openTerminal(box);
  const leaves = {
    "Ctrl-]": () => terminal.keys("C-]"),
    SIGTERM: () => sendSignal(box.processes.find(({ command }) => command === "cronmon attach irc").pid, "SIGTERM"),
  };
  for (const [index, leave] of Object.values(leaves).entries()) {
    await terminal.enter("clear; stty -g > before; cronmon attach irc; stty -g > after; echo left with $?");
    await terminal.shows(/first words[\s\S]*\n\[\(status\)\] *\n$/);
    await terminal.tmux("resize-window", "-x", "70", "-y", String(30 + index));
    await terminal.shows(new RegExp(`^(.*\n){${29 + index}}\\[\\(status\\)\\] *\n$`));
    await terminal.enter(`/echo typed ${index}`);
    await terminal.shows(new RegExp(`-!- typed ${index}`));
    await leave();
    expect(await terminal.shows(/^left with 0/m)).not.toContain("first words");
    expect(box.read("after")).toEqual(box.read("before"));
    expect(await terminal.tmux("display", "-p", MODES)).toBe("0 1 1 0 0\n");
  }
  await terminal.enter("clear; cronmon top");
  await terminal.shows(/> irc +running/);
  await terminal.keys("a");
  await terminal.shows(/\n\[\(status\)\] *\n$/);
  await terminal.keys("C-]");
  await terminal.shows(/> irc +running[\s\S]*Detached/);

  expect(await box.running("irc")).toBe(pid);
  await box.sh("cronmon stop irc");
  expect((await box.status("irc")).last_exit).toMatchObject({ exit_code: 0 });
  const { out } = await box.cli("logs", "irc", "-n", "all");
  expect(out).toMatch(/typed 1/);
  expect(out).not.toContain("\x1b");
});

test("attach says what is missing", async () => {
  await using box = new Box();
  box.script("plain");
  await box.supervise();
  expect(await box.cli("attach", "plain")).toMatchObject({ code: 1, err: expect.stringContaining("needs a terminal") });
  const terminal = await openTerminal(box);
  await terminal.enter("cronmon attach plain; echo left with $?");
  await terminal.shows(/stdin = terminal.*\nleft with 1/);
});

test.each(["stop", "kill -9"])("at %s, a launcher in a terminal does not hang up on its child", async (how) => {
  await using box = new Box();
  box.write("server", "trap 'sleep 0.5; echo saved > end; exit' TERM; echo > up; while :; do sleep 0.05; done");
  box.script(
    "a",
    `exec python3 -c 'import subprocess; subprocess.call(["sh", "server"])'`,
    "stdin = terminal",
    "stop-timeout = 1m",
  );
  const supervisor = await box.supervise();
  await box.until(() => box.has("up"));
  await (how === "stop" ? box.sh("cronmon down") : supervisor.stop("SIGKILL"));
  await box.until(() => box.processes.length === 0);
  expect(box.lines("end")).toEqual(["saved"]);
});

test("what was left half typed, or a Ctrl-S, does not spoil send and stop-input", async () => {
  await using box = new Box();
  box.script("game", CONSOLE, "stdin = terminal", "stop-input = stop", "stop-timeout = 20s");
  await box.cli("up");
  await box.running("game");
  const type = (text) => box.request("/input", { name: "game", rows: 24, columns: 80, data: btoa(text) });
  await type("ban \x13");
  await box.sh("cronmon upgrade; cronmon send game alice");
  await box.until(() => box.log("game").includes("heard alice"));
  await type("say hel");
  await box.sh("cronmon stop game");
  expect(box.lines("ends")).toEqual(["saved"]);
});

test("a line that is taken back does not take the stop-input with it", async () => {
  await using box = new Box();
  box.script("game", `${untilFile("go")}\n${CONSOLE}`, "stdin = open", "stop-input = stop", "stop-timeout = 20s");
  await box.supervise();
  const pid = await box.running("game");
  const sending = box.cli("send", "game", "hello");
  await box.until(() => box.sh(`bash -c 'read -t 0' < /proc/${pid}/fd/0 && echo unread`));
  const stopping = box.cli("stop", "game");
  expect((await sending).code).toBe(1);
  box.write("go", "");
  await stopping;
  expect(box.lines("ends")).toEqual(["saved"]);
  expect(box.log("game").join()).toBe("> goodbye");
});

test("a paste that is larger than the terminal takes arrives whole", async () => {
  await using box = new Box();
  box.script("a", `stty raw -echo; echo up; ${untilFile("go")}; exec cat > pasted`, "stdin = terminal");
  await box.supervise();
  const terminal = await openTerminal(box);
  await terminal.enter("cronmon attach a");
  await terminal.shows(/^up/m);
  await terminal.tmux("load-buffer", box.write("text", "0123456789".repeat(10_000)), ";", "paste-buffer");
  await box.sh("cronmon status; touch go");
  await box.until(() => box.read("pasted") === box.read("text"));
  expect(await box.cli("send", "a", "list", "--help")).toMatchObject({
    code: 2,
    err: expect.stringContaining('put "--"'),
  });
});
