import { expect, test } from "bun:test";
import { readdirSync } from "node:fs";
import { Box } from "../support/box";

const filesOf = (box) => readdirSync(`${box.state}/logs`).sort();
const isCompressed = (box) => filesOf(box).every((name) => /\.log$|\.gz$/.test(name));
const unstamped = (text) => text.replace(/^\S+ /gm, "");
const COMPRESSING = ["schedule = @yearly", "log-compress = yes", "log-keep = 100"];

test("compressed logs are gzip files, and every flag of logs reads them as before", async () => {
  await using box = new Box();
  box.script(
    "a",
    "seq 100000; sleep 0.1; echo middle; sleep 0.1; seq 100001 200000",
    "schedule = @yearly",
    "log-size = 2500K",
  );
  await box.sh("cronmon up; cronmon start a --wait >/dev/null");
  const middle = (await box.cli("logs", "a", "--grep", "middle")).out.split(" ")[0];
  const queries = [
    ["-n", "all"],
    ["-n", "150000"],
    ["--since", middle],
    ["--until", middle],
    ["--grep", "7777"],
    ["--run", "1"],
  ];
  const answers = async () =>
    (await Promise.all(queries.map((words) => box.cli("logs", "a", ...words)))).map(({ out }) => Bun.hash(out));
  const [before, plain] = [await answers(), box.read(`${box.logPath("a")}.1`)];
  expect(new Set(before).size).toBe(5);

  box.script("a", "true", "log-size = 2500K", ...COMPRESSING);
  await box.cli("start", "a");
  await box.until(() => isCompressed(box));
  expect(filesOf(box)).toEqual(["a.log", "a.log.1.gz", "a.log.2.gz"]);
  expect((await box.sh(`zcat ${box.logPath("a")}.1.gz`)) === plain).toBe(true);
  expect(await answers()).toEqual(before);
  await box.sh(`gunzip ${box.logPath("a")}.2.gz; gzip ${box.logPath("a")}.2`);
  expect(await answers()).toEqual(before);
});

test("logs -f loses and repeats no line while files rotate and are compressed under it", async () => {
  await using box = new Box();
  const body =
    "echo 0; until [ -e go ]; do sleep 0.1; done; for i in $(seq 0 39); do seq $((i*500+1)) $((i*500+500)); sleep 0.02; done";
  box.script("a", body, "log-size = 10K", ...COMPRESSING);
  await box.sh("cronmon up; cronmon start a");
  const follower = box.spawn([box.binary, "logs", "a", "-f"]);
  await box.until(() => follower.out);
  box.write("go", "");
  await box.until(() => follower.out.endsWith(" 20000\n") && isCompressed(box));
  expect(unstamped(follower.out) === (await box.sh("seq 0 20000"))).toBe(true);
});

test("a crash in the middle of compressing loses nothing, and the next cronmon finishes it", async () => {
  await using box = new Box();
  const log = box.logPath("a");
  box.script("a", "true", ...COMPRESSING);
  // The one was being written, and the other had taken its name before its source was removed.
  box.write(`${log}.2`, "2026-01-01T00:00:00.000Z one\n");
  box.write(`${log}.compressing`, "half");
  box.write(`${log}.1`, "2026-01-01T00:00:01.000Z two\n");
  box.write(log, "2026-01-01T00:00:02.000Z three\n");
  await box.sh(`gzip -k ${log}.1`);
  const read = async () => unstamped((await box.cli("logs", "a")).out);
  expect(await read()).toBe("one\ntwo\nthree\n");
  await box.sh("cronmon up; cronmon start a");
  await box.until(() => isCompressed(box));
  expect([await read(), filesOf(box)]).toEqual(["one\ntwo\nthree\n", ["a.log", "a.log.1.gz", "a.log.2.gz"]]);
});

test("status and doctor say how much room logs take, and --clear frees it with no restart", async () => {
  await using box = new Box();
  box.script("a", "seq 100000; until [ -e go ]; do sleep 0.1; done; echo after; exec sleep 1000", "log-size = 1M");
  box.script("b", "echo kept; exec sleep 1000");
  await box.cli("up");
  const pid = await box.running("a");
  await box.until(() => box.log("a").at(-1) === "100000");
  expect((await box.cli("status", "a")).out).toMatch(/Log size +2\.9M/);
  expect((await box.cli("doctor")).out).toContain('logs take 2.9M; "cronmon logs a --clear" frees 2.9M');
  expect((await box.cli("logs", "--clear")).code).toBe(2);
  expect((await box.cli("logs", "a", "--clear")).out).toContain("freed 2.9M");
  box.write("go", "");
  await box.until(() => box.log("a").length > 0);
  expect([box.log("a"), box.log("b"), filesOf(box)]).toEqual([["after"], ["kept"], ["a.log", "b.log"]]);
  expect(await box.running("a")).toBe(pid);
  expect(await box.request("/clear-logs", { name: "b" })).toEqual({ freed_bytes: 30 });
});
