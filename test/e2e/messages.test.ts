/** A message names the real cause, and says what to do. */
import { expect, test } from "bun:test";
import { Box } from "../support/box";

const failing = (text, code = 1) => ({ code, err: expect.stringContaining(text) });

const whyStopped = (box, name) => box.until(() => box.events("process stopping", name)[0]?.reason);

test("a run that is stopped by a rename says so", async () => {
  await using box = new Box();
  box.script("old");
  await box.supervise();
  await box.running("old");
  await box.sh('mv "$S/old" "$S/new"');
  expect(await whyStopped(box, "old")).toBe("its script was renamed to new");
});

test("a replica says whether its script asks for fewer, or is gone", async () => {
  await using box = new Box();
  box.script("web", undefined, "replicas = 2");
  await box.supervise();
  await box.running("web@2");
  box.script("web", undefined, "replicas = 1");
  expect(await whyStopped(box, "web@2")).toBe("its script now asks for fewer replicas");
  await box.sh("cronmon rm web");
  expect(await whyStopped(box, "web@1")).toBe("its script was removed");
});

test("a restart that is caused by watch says so", async () => {
  await using box = new Box();
  box.write("app.conf", "1");
  box.script("a", undefined, "watch = app.conf");
  await box.supervise();
  await box.sh("cronmon wait a");
  box.write("app.conf", "22");
  expect(await whyStopped(box, "a")).toBe("a file that it watches has changed");
});

test("rm of a replica names its script, and removes nothing", async () => {
  await using box = new Box();
  box.script("web", undefined, "replicas = 2");
  const result = await box.cli("rm", "web@1");
  expect(result).toMatchObject(failing("web@1 is a replica of web"));
  expect(result.err).toContain('"cronmon rm web"');
  expect(await box.cli("rm", "web@3")).toMatchObject(failing("there is no service named"));
  expect(box.has(`${box.scripts}/web`)).toBe(true);
});

test("a job's next run has its zone, and the time in the job's own zone if it has one", async () => {
  await using box = new Box();
  box.script("here", "true", "schedule = 30 2 29 2 *");
  box.script("there", "true", "schedule = 30 2 29 2 *", "timezone = Asia/Tokyo");
  await box.supervise();
  const both = /-02-28 17:30:00 UTC \(\d+-02-29 02:30:00 in Asia\/Tokyo\)/;
  expect(await box.sh("cronmon start --on-schedule here")).toEndWith("-02-29 02:30:00 UTC\n");
  expect(await box.sh("cronmon start --on-schedule there")).toMatch(both);
  expect(await box.sh("cronmon status")).toMatch(both);
  expect(await box.sh("cronmon status there | grep 'Next run'")).toMatch(both);
});

test.each([
  ["--ready", "http://127.0.0.1:/"],
  ["--health", "http http://[::1]:/health"],
  ["--wait-for", "http localhost:"],
  ["--ping", "https://example.invalid:/secret"],
])("add refuses %s %s, whose port is empty", async (flag, value) => {
  await using box = new Box();
  expect(await box.cli("add", "a", flag, value, "--", "true")).toMatchObject(failing("no port after", 2));
  expect(box.has(`${box.scripts}/a`)).toBe(false);
});

test.each(["http://127.0.0.1/", "http http://[::1]:80/a:/", "http localhost:$PORT", "log http://a:/"])(
  "add accepts --ready %s",
  async (value) => {
    await using box = new Box();
    expect((await box.cli("add", "a", "--port", "8080", "--ready", value, "--", "true")).code).toBe(0);
  },
);

test("doctor warns once of an env file that other users can read", async () => {
  await using box = new Box();
  const open = box.write("open.env", "A=1\n", 0o644);
  box.write("closed.env", "A=1\n");
  for (const name of ["a", "b"]) box.script(name, undefined, "env-file = open.env", "env-file = closed.env");
  const { out } = await box.cli("doctor");
  expect(out.match(/other users can read/g)).toHaveLength(1);
  expect(out).toContain(`chmod go= ${open}`);
});

test.each([
  [["before-stop = true", "stop-input = quit", "stdin = open"], "together with before-stop"],
  [["stop-command = true", "stop-input = quit", "stdin = open"], "together with stop-command"],
])("the conflict of %j names the directive that the script has", async (directives, text) => {
  await using box = new Box();
  box.script("a", undefined, ...directives);
  const { out, err } = await box.cli("check");
  expect(out + err).toContain(text);
});

test("an error does not say cronmon twice, and -n names what it counts", async () => {
  await using box = new Box();
  expect((await box.cli("start", "a")).err).toStartWith("cronmon is not running");
  expect(await box.cli("runs", "-n", "x")).toMatchObject(failing("-n takes a number of runs", 2));
});

test.each([
  ["", "ru", "runs"],
  ["", "test", "test-alert"],
  ["", "che", "check"],
  ["", "wa", "wait"],
  ["", "we", "web"],
  ["help", "ru", "runs"],
  ["runs", "", "web web@1 web@2"],
  ["runs --failed -n 5", "web@", "web@1 web@2"],
  ["runs", "--", "--failed --count --since --json --journal --scripts --help --version"],
  ["wait", "", "web web@1 web@2"],
  ["wait", "--t", "--timeout"],
  ["logs", "--r", "--run"],
  ["logs", "--cl", "--clear"],
  ["logs --run", "", ""],
  ["logs --run last", "web@", "web@1 web@2"],
  ["start", "--w", "--wait"],
  ["events", "--fa", "--failed"],
  ["status", "--p", "--prometheus"],
  ["web", "--", "--listen --read-only --url --new-token --journal --scripts --help --version"],
  ["add a", "--rep", "--replicas"],
  ["add a", "--pi", "--ping"],
  ["add a --log-compress", "", "yes no"],
  ["rm", "", "web"],
  ["check", "", ""],
])("after %j, the completion of %j is %j", async (before, current, offered) => {
  await using box = new Box();
  box.script("web", undefined, "replicas = 2");
  const { out } = await box.cli("__complete", "--", ...before.split(" ").filter(Boolean), current);
  expect(out.trim().split("\n").join(" ")).toBe(offered);
});

test("attach and send name the stdin that each of them needs", async () => {
  await using box = new Box();
  box.script("a");
  await box.supervise();
  await box.running("a");
  expect((await box.cli("send", "a", "hello")).err).toMatch(/stdin = open.*stdin = terminal/);
  expect(JSON.stringify(await box.request("/attach", { name: "a", rows: 24, columns: 80 }))).toMatch(
    /a has no terminal.*stdin = terminal/,
  );
});
