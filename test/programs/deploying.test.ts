/** Real servers, run by the recipes of docs/deploying.md, and replaced under load. */
import { expect, test } from "bun:test";
import { cpSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { Box, PROJECT } from "../support/box";
import { ask, underLoad } from "../support/load";
import { blocksOf } from "../support/manual";
import { withNode } from "../support/node";
import { freePort } from "../support/ports";
import { sendSignal } from "../support/processes";

/** Each answers with the content of the file `version` at the time when it was started. */
const NODE = `const version = require("fs").readFileSync("version", "utf8");
require("http").createServer((_, response) => setTimeout(() => response.end(version), 30)).listen(process.env.PORT);
`;
const EXPRESS = `const version = require("fs").readFileSync("version", "utf8");
require("express")().get("/", (_, response) => setTimeout(() => response.send(version), 30)).listen(process.env.PORT);
`;
const CLUSTER = `const cluster = require("cluster");
if (cluster.isPrimary) for (const _ of [1, 2]) cluster.fork().on("exit", (code) => code && process.exit(code));
else { ${NODE} }
`;
const PYTHON = `import asyncio, time
version = open("version", "rb").read()
def wsgi(environ, start):
    time.sleep(0.01)
    start("200 OK", [])
    return [version]
async def asgi(scope, receive, send):
    if scope["type"] != "http": return
    await asyncio.sleep(0.03)
    await send({"type": "http.response.start", "status": 200})
    await send({"type": "http.response.body", "body": version})
`;
const nginxConf = (port) => `events {}
http {
  access_log off;
  ${["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) => `${name}_temp_path .;`).join(" ")}
  server { listen 127.0.0.1:${port}; include version.conf; }
}
`;

function recipe(words, port) {
  const { code } = blocksOf("docs/deploying.md").find(
    (block) => block.code.includes(words) && block.code.startsWith("#!"),
  );
  // The tests share two cores, on which a stop may take long.
  return code
    .replaceAll("8080", port)
    .replace(/^# cronmon: stop-timeout.*\n/m, "")
    .replace("\n", "\n# cronmon: stop-timeout = 30s\n");
}

function release(box, version) {
  box.write("site/version", version);
  box.write("site/version.conf", `return 200 ${version};`);
}

async function setUp(box, words) {
  const port = freePort();
  withNode(box);
  box.write("site/server.js", { "npm start": EXPRESS, cluster: CLUSTER }[words] ?? NODE);
  box.write("site/package.json", JSON.stringify({ scripts: { start: "node server.js" } }));
  box.write("site/app.py", PYTHON);
  box.write("site/nginx.conf", nginxConf(port));
  if (words === "npm start")
    cpSync(join(PROJECT, ".cache/programs/site/node_modules"), box.path("site/node_modules"), { recursive: true });
  release(box, "v1");
  box.drop("web", recipe(words === "cluster" ? "node server.js" : words, port));
  await box.sh("cronmon up; cronmon wait web --timeout 1m");
  return port;
}

const pidsOf = async (box) => (await box.request("/status?name=web")).services.map(({ pid }) => pid);

test.each(["node server.js", "cluster", "npm start", "gunicorn", "uvicorn", "nginx"])(
  "%s loses no request through a restart, an edit, an upgrade, a broken deploy and a crash",
  async (words) => {
    await using box = new Box();
    const port = await setUp(box, words);
    await using load = underLoad(port);
    const serves = async (version) => {
      const seen = load.bodies.length + 8;
      await box.until(() => load.bodies.length > seen + 20);
      expect(new Set(load.bodies.slice(seen))).toEqual(new Set([version]));
    };
    await serves("v1");
    release(box, "v2");
    await box.sh("cronmon restart web");
    await serves("v2");

    release(box, "v3");
    await box.sh(`echo '# edited' >> "$S/web"; cronmon upgrade; cronmon wait web --timeout 1m`);
    await serves("v3");

    const [, second] = await pidsOf(box);
    await box.sh("rm site/version site/version.conf");
    expect(await box.cli("restart", "web")).toMatchObject({
      code: 1,
      err: expect.stringMatching(/\| .*version[\s\S]*halted at web@1/),
    });
    await serves("v3");
    expect((await pidsOf(box))[1]).toBe(second);
    release(box, "v4");
    await box.sh("cronmon restart web");
    await serves("v4");
    await load.stop();
    // uvicorn hangs up on a client that is between its connect and its request, as the next test shows.
    const hangUps =
      words === "uvicorn" ? load.failures.filter((one) => /hang up|ECONNRESET/.test(one)).slice(0, 4) : [];
    expect(load.failures).toEqual(hangUps);

    // The requests that a replica has accepted die with it, so it is killed while it is idle.
    const [crashing] = await pidsOf(box);
    for (const { pid } of box.processes.filter(({ session }) => session === crashing)) sendSignal(pid, "SIGKILL");
    await using afterCrash = underLoad(port);
    await box.running("web@1", crashing);
    await afterCrash.stop();
    expect(afterCrash.failures).toEqual([]);
    expect(box.warnings).toEqual([]);
  },
);

test("uvicorn closes a connection that has sent no request when it stops", async () => {
  await using box = new Box();
  const port = await setUp(box, "uvicorn");
  const client = connect(port, "127.0.0.1").resume();
  await box.until(() => client.readyState === "open");
  // Connections are accepted in order, so this answer shows that the first one has been.
  await ask({ port });
  expect(client.destroyed).toBe(false);
  await box.sh("cronmon restart web");
  await box.until(() => client.destroyed);
  expect(client.bytesRead).toBe(0);
});

test("one Node process loses no request either, also on keep-alive connections, and the user's NODE_OPTIONS survive", async () => {
  await using box = new Box();
  const port = await setUp(box, "node server.js");
  box.write("site/mine.js", 'console.log("mine is loaded")');
  await using load = underLoad(port, { keepsAlive: true });
  box.drop("web", recipe("node server.js", port).replace(/replicas = 2/, "env = NODE_OPTIONS=--require ./mine.js"));
  await box.sh("cronmon wait web; cronmon restart web; cronmon restart web");
  await load.stop();
  expect(load.failures).toEqual([]);
  expect(box.log("web")).toEqual(Array(3).fill("mine is loaded"));
  expect((await box.status("web")).forced_stop).toBeNull();
});

test("a Node program's own handler is left to do its work, and an upgraded connection is closed at a stop", async () => {
  await using box = new Box();
  withNode(box);
  const [plain, handled] = [freePort(), freePort()];
  const server =
    'require("http").createServer().on("upgrade", (_, socket) => socket.write("hello")).listen({ port: Number(process.env.PORT) })';
  box.write("plain.js", server);
  box.write("handled.js", `${server}; process.once("SIGTERM", () => setTimeout(() => process.exit(7), 1000))`);
  box.script("plain", "exec node plain.js", `listen = ${plain}`, "ready = tcp $PORT", "stop-timeout = 1m");
  box.script("handled", "exec node handled.js", `listen = ${handled}`, "ready = tcp $PORT", "stop-timeout = 1m");
  await box.sh("cronmon up; cronmon wait plain handled");
  const socket = connect(plain, "127.0.0.1");
  socket.write("GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n");
  await new Promise((resolve) => socket.once("data", resolve));
  const closed = new Promise((resolve) => socket.on("error", () => {}).on("close", resolve));
  await box.sh("cronmon stop plain handled");
  await closed;
  expect((await box.status("plain")).last_exit.signal).toBe("SIGTERM");
  expect((await box.status("handled")).last_exit.exit_code).toBe(7);
});

test("Node gets a held Unix socket, also in cluster mode", async () => {
  await using box = new Box();
  withNode(box);
  const port = freePort();
  const serve = (where) => `require("http").createServer((_, response) => response.end("hi")).listen(${where})`;
  box.write("unix.js", serve('"app.sock"'));
  box.write(
    "cluster.js",
    `const cluster = require("cluster"); if (cluster.isPrimary) cluster.fork(); else ${serve(port)}`,
  );
  box.script("unix", "exec node unix.js", "listen = app.sock");
  box.script("cluster", "exec node cluster.js", `listen = ${port}`);
  await box.sh("cronmon up; cronmon wait unix cluster");
  expect(await box.sh("curl -sS --unix-socket app.sock http://a/")).toBe("hi");
  expect(await ask({ port })).toBe("hi");
});

test("a Bun server runs with a port for each replica, and is told the cure if it is given listen", async () => {
  await using box = new Box();
  const port = freePort();
  freePort();
  cpSync(process.execPath, box.path("bin/bun"));
  box.write(
    "site/server.js",
    "Bun.serve({ hostname: '127.0.0.1', fetch: () => new Response(process.env.CRONMON_REPLICA) })",
  );
  box.drop("web", recipe("bun server.js", port));
  box.script("held", "exec bun site/server.js", `listen = ${freePort()}`, "backoff = 1h");
  await box.sh("cronmon up; cronmon wait web");
  expect(await ask({ port: port + 1 })).toBe("2");
  expect(await box.reaches("held", "backoff")).toMatchObject({
    reason_code: "ignores-socket",
    reason: expect.stringContaining('write "port" in place of "listen"'),
  });
});
