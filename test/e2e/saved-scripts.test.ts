import { expect, test } from "bun:test";
import { chownSync, readFileSync } from "node:fs";
import { Box, isRoot } from "../support/box";
import { isAlive, sendSignal } from "../support/processes";

const TEXT = '#!/bin/sh\n# cronmon: env = WHO=zoë\necho "hello $WHO"\nexec sleep 1000\n';

test("a text file with no #! runs under /bin/sh", async () => {
  await using box = new Box();
  const path = box.drop("a", 'echo "$0"; exec sleep 1000');
  await box.supervise();
  expect(await box.until(() => box.log("a")[0])).toEqual(path);
  expect(box.warnings).toEqual([]);
});

test.each([
  ["CRLF line ends", Buffer.from(TEXT.replaceAll("\n", "\r\n"))],
  ["a byte-order mark", Buffer.from(`\ufeff${TEXT}`)],
  ["UTF-16 encoding and CRLF", Buffer.from(`\ufeff${TEXT.replaceAll("\n", "\r\n")}`, "utf16le")],
  ["UTF-16 encoding", Buffer.from(`\ufeff${TEXT}`, "utf16le").swap16()],
  ["blank lines above the #!", Buffer.from(`\n\n${TEXT}`)],
])("a script with %s runs from a cleaned copy, with one warning", async (cause, bytes) => {
  await using box = new Box();
  const path = box.drop("a", bytes);
  await box.supervise();
  await box.until(() => box.log("a").length === 1);
  sendSignal(await box.running("a"), "SIGKILL");
  await box.until(() => box.log("a").length === 2);
  expect(box.log("a")).toEqual(["hello zoë", "hello zoë"]);
  expect(box.warnings).toEqual([expect.stringMatching(`${cause}.*\\$0 differs`)]);
  expect(readFileSync(path)).toEqual(bytes);
});

function binaryForAnotherCpu() {
  const bytes = readFileSync("/bin/true");
  bytes.writeUInt16LE(0x16, 0x12);
  return bytes;
}

const UNSTARTABLE = [
  ["its interpreter /no/such does not exist", (box) => box.drop("a", "#!/no/such -x\n")],
  ["its interpreter nosuch is not on the PATH", (box) => box.drop("a", "#!/usr/bin/env nosuch\n")],
  ["its interpreter other is not on the PATH", (box) => box.drop("a", "#!/usr/bin/env -S other -u\n")],
  ["a binary for another CPU (s390)", (box) => box.drop("a", binaryForAnotherCpu())],
  ["a Windows program", (box) => box.drop("a", "MZ\0\0\0\0")],
  ["a dangling link: /no/where does not exist", (box) => box.sh('mkdir -p "$S"; ln -sf /no/where "$S/a"')],
  ["the file is empty", (box) => box.drop("a", "")],
];

test.each(UNSTARTABLE)("%s: a new service says so", async (reason, make) => {
  await using box = new Box();
  await make(box);
  await box.supervise();
  expect((await box.reaches("a", "invalid")).reason).toContain(reason);
  expect(box.events("process spawn error")[0].reason).toContain(reason);
  expect(box.history).toEqual([]);
});

test.each(UNSTARTABLE)("%s: a running service keeps its process", async (reason, make) => {
  await using box = new Box();
  box.script("a");
  await box.supervise();
  const pid = await box.running("a");
  await make(box);
  await box.warned(reason);
  expect((await box.cli("restart", "a")).code).toBe(1);
  expect(isAlive(pid)).toBe(true);
  box.script("a", "exec sleep 2000");
  await box.running("a", pid);
});

test("a service starts by itself once its interpreter is installed", async () => {
  await using box = new Box();
  box.drop("a", "#!/usr/bin/env later\nexec sleep 1000\n");
  await box.supervise();
  await box.reaches("a", "invalid");
  await box.sh("ln -s /bin/sh bin/later");
  expect(isAlive(await box.running("a"))).toBe(true);
});

test.if(isRoot)("an entry of a stranger's is not run, and one of root's is", async () => {
  await using box = new Box();
  chownSync(box.script("theirs"), 4242, 4242);
  chownSync(box.script("roots"), 0, 0);
  await box.supervise();
  await box.running("roots");
  expect((await box.reaches("theirs", "invalid")).reason).toContain("owned by user 4242");
});
