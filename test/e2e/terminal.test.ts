import { expect, test } from "bun:test";
import { Box } from "../support/box";
import { openTerminal } from "../support/terminal";

test("top shows a live table and log, takes keys, survives a resize and restores the terminal", async () => {
  await using box = new Box();
  for (const name of ["alpha", "beta"]) box.script(name, `echo "${name} says $$"; exec sleep 1000`);
  await box.supervise();
  const terminal = await openTerminal(box);
  await terminal.enter("stty -g > before; cronmon top; stty -g > after; echo left with $?");
  await terminal.shows(/> alpha +running.*\n +beta +running[\s\S]*alpha says/);
  await terminal.keys("Down");
  await terminal.shows(/> beta[\s\S]*beta says/);
  await terminal.keys("x");
  await terminal.shows(/> beta +stopped/);
  await terminal.keys("s");
  const pid = await box.running("beta");
  await terminal.keys("r");
  await terminal.shows(new RegExp(`beta says ${await box.running("beta", pid)}`));
  await terminal.tmux("resize-window", "-x", "50", "-y", "9");
  await terminal.shows(/^cronmon .*\n(.*\n){7}↑↓ select.*\n$/);
  await terminal.keys("q");
  expect(await terminal.shows(/^left with/m)).not.toContain("beta");
  expect(box.read("after")).toBe(box.read("before"));
  expect(await terminal.tmux("display", "-p", "#{alternate_on} #{cursor_flag} #{wrap_flag}")).toBe("0 1 1\n");
  expect(await box.cli("top")).toMatchObject({ code: 1, err: expect.stringContaining("needs a terminal") });
});

test("a terminal gets colour unless NO_COLOR is set, and a log cannot drive it", async () => {
  await using box = new Box();
  box.script("a", String.raw`printf '\033]0;owned\007\033[2Jplain\n'; exec sleep 1000`);
  await box.supervise();
  await box.until(() => box.log("a")[0]);
  const terminal = await openTerminal(box);
  await terminal.enter("cronmon status");
  await terminal.shows(/a +running/);
  expect(await terminal.screen("-e")).toContain("\x1b[32mrunning");
  await terminal.enter("clear; export NO_COLOR=1; cronmon status; cronmon logs");
  await terminal.shows(/a +running[\s\S]*\\x1b\]0;owned\\x07\\x1b\[2Jplain/);
  expect(await terminal.screen("-e")).not.toContain("\x1b");
});

test("a supervisor that up started outlives its terminal", async () => {
  await using box = new Box();
  box.script("a");
  const terminal = await openTerminal(box);
  await terminal.enter("cronmon up");
  await terminal.shows(/cronmon is running/);
  const pid = await box.running("a");
  await terminal.tmux("kill-server");
  await box.until(() => !box.processes.some(({ name }) => name.startsWith("tmux")));
  expect(await box.running("a")).toBe(pid);
});

test.each([
  ["bash", "bash --norc", 'eval "$(cronmon completions bash)"'],
  ["zsh", "zsh -f", 'autoload compinit; compinit -u; eval "$(cronmon completions zsh)"'],
  ["fish", "fish --no-config", "cronmon completions fish | source"],
])("%s completes commands, flags and service names", async (_, shell, setUp) => {
  await using box = new Box();
  box.script("my $web");
  const terminal = await openTerminal(box, shell);
  await terminal.enter(`${setUp}; touch ready`);
  await box.until(() => box.has("ready"));
  for (const [typed, completed] of [
    ["cronmon statu", /cronmon status/],
    ["--js", /status --json/],
    ["m", /--json my\\ \\\$web/],
  ]) {
    await terminal.keys("--", typed, "Tab");
    await terminal.shows(completed);
  }
  await terminal.enter("> report");
  expect((await box.until(() => JSON.parse(box.read("report")))).services[0].name).toBe("my $web");
});

test("top gives the whole reason, draws usage, and scrolls and searches the log", async () => {
  await using box = new Box();
  box.script("app", "seq -f 'line %g' 500; exec sleep 1000");
  box.script("broken", undefined, `cwd = /${"long/".repeat(20)}END`);
  await box.supervise();
  const terminal = await openTerminal(box);
  await terminal.tmux("resize-window", "-x", "80", "-y", "24");
  await terminal.enter("cronmon top");
  await terminal.shows(/> app +running.*▇{2}.*▁{2}\n +broken +invalid +0 +its cwd[\s\S]*line 500\n/);
  await terminal.keys("PPage");
  expect(await terminal.shows(/lines back/)).not.toContain("line 500");
  await terminal.keys("/", "LINE 12", "Enter");
  expect((await terminal.shows(/lines with "LINE 12"/)).match(/^line \d+/gm)).toHaveLength(11);
  await terminal.keys("Escape");
  await terminal.shows(/line 500/);
  await terminal.keys("n");
  expect((await terminal.shows(/> broken/)).replace(/\s/g, "")).toContain("long/ENDisnotafolderthatyoumayenter");
});
