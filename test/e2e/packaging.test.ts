import { expect, test } from "bun:test";
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { Box, PROJECT } from "../support/box";
import { underLoad } from "../support/load";
import { withNode } from "../support/node";
import { freePort } from "../support/ports";
import { isAlive, sendSignal } from "../support/processes";
import { localRegistry } from "../support/registry";
import { serveWeb } from "../support/web";

/** Installs, and then has the watcher start a service, an upgrade keep it, and the guard bring it back. */
async function expectToSupervise(box, command, options) {
  await box.sh(`${command} install`, options);
  box.script("a", "/bin/sleep 1000 & echo $! > child; wait");
  const child = await box.pidIn("child");
  const supervisor = await box.supervisorPid();
  expect(await box.sh(`${command} upgrade`, options)).toMatch(/^cronmon \S+ has taken over[^\n]*\n$/);
  await box.until(() => box.read(`/proc/${supervisor}/maps`).includes(".node\n"));
  expect(await box.supervisorPid()).toEqual(supervisor);
  expect(isAlive(child)).toBe(true);
  sendSignal(supervisor, "SIGKILL");
  await box.pidIn("child", child);
  expect(isAlive(child)).toBe(false);
  await box.sh(`${command} down`, options);
}

/** What is in the crontab starts the service again, in cron's environment. */
async function expectCronToStartIt(box) {
  await box.sh(`rm child ${box.state}/down`);
  const line = box.lines("crontab").find((text) => text.startsWith("@reboot "));
  expect(await box.sh(`env -i HOME="$HOME" PATH=/usr/bin:/bin ${line.slice(8)} 2>&1`)).toBe("");
  expect(isAlive(await box.pidIn("child"))).toBe(true);
}

/** Adds a Node site with two replicas, replaces it under load, and sees it on the web page. */
async function expectToDeploy(box, command) {
  const port = freePort();
  withNode(box);
  box.write("server.js", 'require("http").createServer((_, response) => response.end("ok")).listen(process.env.PORT);');
  const directives = `--listen ${port} --replicas 2 --ready 'http http://127.0.0.1:$PORT/'`;
  await box.sh(`${command} up; ${command} add site ${directives} -- node server.js; ${command} wait site --timeout 1m`);
  await using load = underLoad(port);
  await box.sh(`${command} restart site`);
  await load.stop();
  expect([new Set(load.bodies), load.failures]).toEqual([new Set(["ok"]), []]);
  const web = await serveWeb(box, { command: ["sh", "-c", `exec ${command} "$@"`, "sh"] });
  expect(await (await web.send("")).text()).toContain("<script");
  expect(await (await web.send("metrics")).text()).toContain('cronmon_service_ready{service="site@2"} 1');
  await web.server.stop();
  await box.sh(`${command} rm site; ${command} down`);
}

/** A box with Bun in place of the binary, and with the dependencies on a registry of its own. */
async function boxWithBun(registry) {
  const box = new Box();
  await box.sh(`rm bin/cronmon; cp ${process.execPath} bin/bun; ln -s bun bin/bunx`, { keepsRoot: true });
  box.write(".npmrc", `registry=${registry.url}\n`);
  // Neither may reach cronmon or its services.
  box.write(".env", "XDG_CONFIG_HOME=/nowhere\n");
  return box;
}

async function pack(box) {
  await box.sh(`bun pm pack --quiet --filename ${box.path("cronmon.tgz")}`, { cwd: PROJECT, keepsRoot: true });
  return box.path("cronmon.tgz");
}

test("the binary works alone, with no Bun or Node on the PATH", async () => {
  await using box = new Box();
  await box.sh("ln -s /bin/cat bin/");
  await expectToSupervise(box, "cronmon", { env: { PATH: box.path("bin") } });
  await expectCronToStartIt(box);
});

test("the tarball holds only what it needs, and works through bunx even once its cache is gone", async () => {
  using registry = localRegistry();
  await using box = await boxWithBun(registry);
  const tarball = await pack(box);
  const files = (await box.sh(`tar tzf ${tarball}`)).trim().split("\n");
  const top = new Set(files.map((file) => file.split("/")[1]));
  expect([...top].sort()).toEqual(["LICENSE", "README.md", "native.ts", "package.json", "src"]);

  await expectToSupervise(box, `bunx --package ${tarball} cronmon`);
  await expectToDeploy(box, `bunx --package ${tarball} cronmon`);
  expect(box.read("crontab") + box.read(`${box.scripts}/.env`)).not.toContain("bunx-");
  await box.sh("rm -r .bun bin/bun");
  await expectCronToStartIt(box);
});

test("the tarball is a library, with types", async () => {
  using registry = localRegistry();
  await using box = await boxWithBun(registry);
  box.write("app/package.json", '{"type": "module"}');
  const compilerOptions = {
    strict: true,
    noEmit: true,
    module: "nodenext",
    exactOptionalPropertyTypes: true,
    target: "esnext",
    skipLibCheck: true,
    types: ["bun"],
    typeRoots: [join(PROJECT, "node_modules", "@types")],
  };
  box.write("app/tsconfig.json", JSON.stringify({ compilerOptions }));
  box.write(
    "app/main.ts",
    `import { HumanWriter, Monitor, Service } from "cronmon";
    await using monitor = await Monitor.start({ scripts: "scripts", journal: new HumanWriter(process.stdout) });
    while (!(await Bun.file("../ran").exists())) await Bun.sleep(20);
    // @ts-expect-error
    export const wrong = () => new Service({ name: 1 });
    // @ts-expect-error
    export const alsoWrong = () => new Service({ name: "a", command: [] }).state === "sleeping";`,
  );
  box.write("app/scripts/a", "#!/bin/sh\ntouch ran; exec sleep 1000\n", 0o755);
  const cwd = box.path("app");
  expect(await box.sh(`bun add --silent ${await pack(box)}; bun main.ts`, { cwd })).toMatch(
    /a: started[\s\S]*cronmon quit/,
  );
  expect(await box.run(["bun", join(PROJECT, "node_modules", ".bin", "tsc")], { cwd, keepsRoot: true })).toMatchObject({
    code: 0,
    out: "",
  });
});

test("a git URL installs it", async () => {
  using registry = localRegistry();
  await using box = await boxWithBun(registry);
  mkdirSync(box.path("repo"));
  await box.sh(`cp -r native.ts package.json src ~/repo; chown -R ${box.uid} ~/repo`, {
    cwd: PROJECT,
    keepsRoot: true,
  });
  await box.sh("cd repo; git init -q; git add .; git -c user.name=a -c user.email=a@b commit -qm all");
  await box.sh(`bun add --global --silent git+file://${box.path("repo")}`);
  await expectToSupervise(box, ".bun/bin/cronmon");
  await expectToDeploy(box, ".bun/bin/cronmon");
  await expectCronToStartIt(box);
});

test("on another OS it says that it needs Linux", async () => {
  await using box = new Box();
  const pretence = box.write("mac.ts", 'Object.defineProperty(process, "platform", { value: "darwin" });');
  const result = await box.run([process.execPath, `--preload=${pretence}`, join(PROJECT, "src", "main.ts")], {
    keepsRoot: true,
  });
  expect(result).toMatchObject({ code: 1, err: expect.stringContaining("needs Linux") });
});

test("the binary is trimmed: one object that the compiler cannot see into brings back 7 MB of Bun", async () => {
  await using box = new Box();
  expect(Bun.file(box.binary).size).toBeLessThan(63_000_000);
});
