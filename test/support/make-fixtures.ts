/** Has each release that lacks fixtures write a handover and a state folder: `bun test/support/make-fixtures.ts`. */
import * as fs from "node:fs";
import { hostname } from "node:os";
import { dirname, join } from "node:path";
import { Box } from "./box";
import { makeBusy } from "./busy-supervisor";
import { fixturesOf, installRelease, UPGRADABLE_RELEASES } from "./release";
import { removeScratch } from "./scratch";

async function makeFixtures(release) {
  await using box = new Box();
  await installRelease(box, release);
  await makeBusy(box);
  // A program that keeps what it is asked to check, and then declines to take over.
  await box.request("/upgrade", { command: [box.write("keep", `#!/bin/sh\ncat > ${box.home}/handover\n`, 0o755)] });
  await box.stored();
  const config = dirname(box.journal);
  // The folder's own .gitignore would keep it out of the repository.
  const stored = [...new Bun.Glob("**").scanSync({ cwd: config, dot: true })].filter((name) => !/gitignore/.test(name));
  const files = [["handover.json", "handover"], ...stored.map((name) => [join("config", name), join(config, name)])];
  for (const [name, source] of files) {
    const path = join(fixturesOf(release), name);
    const text = box.read(source).replaceAll(box.home, "/home/user").replaceAll(`"${hostname()}"`, '"seedbox"');
    fs.mkdirSync(dirname(path), { recursive: true });
    fs.writeFileSync(path, text.replaceAll(` on ${hostname()} `, " on seedbox "), {
      mode: fs.statSync(box.path(source)).mode & 0o100 ? 0o755 : 0o644,
    });
  }
}

for (const release of UPGRADABLE_RELEASES) if (!fs.existsSync(fixturesOf(release))) await makeFixtures(release);
removeScratch();
