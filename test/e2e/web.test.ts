/** `cronmon web` as a command and as a server. The page itself is in test/programs/web-page.test.ts. */
import { expect, test } from "bun:test";
import { chmodSync, statSync } from "node:fs";
import { connect } from "node:net";
import { resolveInstance } from "../../src/instance/instance";
import { Observer } from "../../src/web/server/observer";
import { makeRoutes } from "../../src/web/server/routes";
import { Box, isRoot } from "../support/box";
import { freePort } from "../support/ports";
import { openTerminal } from "../support/terminal";
import { clientOf, serveWeb } from "../support/web";

const observer = new Observer(resolveInstance({ journal: "/nowhere/journal.json" }));
const ROUTES = [...makeRoutes({ observer, isReadOnly: false, build: "" }).keys()];
const ACTIONS = ["start", "stop", "restart", "reload", "run"];

const tokenOf = (box) => box.read(`${box.state}/web/token`).trim();

async function supervised(options) {
  const box = new Box();
  box.script("a", "echo hello; exec sleep 1000", "env = SECRET=hunter2");
  await box.supervise();
  return {
    box,
    pid: await box.running("a"),
    web: await serveWeb(box, options),
    [Symbol.asyncDispose]: () => box[Symbol.asyncDispose](),
  };
}

function tryRoute(web, route, headers) {
  const [method, path] = route.split(" ");
  const body = method === "POST" ? '{"name": "a"}' : undefined;
  return web.send(`${path.slice(1)}?name=a&run=1`, { method, body, ...(headers && { headers }) });
}

async function startAnywhere(box, ...flags) {
  const server = box.spawn([box.binary, "web", ...flags]);
  await box.until(() => server.out.includes("--url"));
  return Object.assign(server, { port: Number(/:(\d+)\//.exec(server.out)?.[1]) });
}

test("the routes are a short list, and every one refuses a missing or wrong token", async () => {
  await using scene = await supervised();
  const { box, web, pid } = scene;
  const reads = ["services", "traits", "plots", "events", "runs", "output", "download"].map(
    (name) => `GET /api/${name}`,
  );
  expect(ROUTES.toSorted()).toEqual(
    [...reads, "GET /metrics", ...["log", ...ACTIONS].map((name) => `POST /api/${name}`)].sort(),
  );
  const nearMiss = web.token.replace(/.$/, (last) => (last === "0" ? "1" : "0"));
  const wrong = [
    {},
    { Cookie: `token=${web.token}` },
    ...[nearMiss, web.token.slice(0, -1), `${web.token}0`, "é".repeat(64), ""].flatMap((token) => [
      { "X-Cronmon-Token": token },
      { Authorization: `Bearer ${token}` },
    ]),
  ];
  const answers = new Set();
  for (const route of ROUTES) {
    for (const headers of wrong) {
      const response = await tryRoute(web, route, headers);
      answers.add(`${response.status} ${(await response.json()).code}`);
    }
  }
  expect([...answers]).toEqual(["401 token"]);
  expect((await box.status("a")).pid).toBe(pid);
});

test("with the token every route answers, and none shows a script or an environment", async () => {
  await using scene = await supervised();
  const { web } = scene;
  for (const route of ROUTES) {
    const response = await tryRoute(web, route);
    expect(`${route} ${response.status}`).toBe(`${route} 200`);
    expect(await response.text()).not.toMatch(/hunter2|sleep 1000/);
  }
  for (const path of ["status", "send", "signal", "attach", "input", "upgrade", "shutdown", "..%2Fshutdown"]) {
    for (const route of [`POST /${path}`, `POST /api/${path}`]) expect((await tryRoute(web, route)).status).toBe(404);
  }
});

test("the shell is empty, is open to all, and cannot be framed", async () => {
  await using scene = await supervised();
  const { web } = scene;
  const shell = await web.send("", { headers: {} });
  expect(shell.status).toBe(200);
  expect(await shell.text()).toContain('<div id="app"></div>');
  for (const { headers } of [shell, await web.send("api/services"), await web.send("api/services", { headers: {} })]) {
    expect(headers.get("Content-Security-Policy")).toMatch(
      /^default-src 'none'; script-src 'self'; .*frame-ancestors 'none'/,
    );
    expect(headers.get("X-Content-Type-Options")).toBe("nosniff");
    expect([...headers.keys()].filter((name) => /cookie|access-control/.test(name))).toEqual([]);
  }
});

test("a name is never a pattern or a path, and a bad body is refused", async () => {
  await using scene = await supervised();
  const { box, web, pid } = scene;
  box.write(`${box.state}/secret.log`, "private\n");
  for (const name of ["*", "../secret", ""]) {
    expect((await web.post("api/stop", { name })).code).toBe("not-found");
    expect((await web.post("api/log", { name })).code).toBe("not-found");
    expect((await web.get(`api/download?name=${name}`)).code).toBe("not-found");
    expect((await web.get(`api/output?run=1&name=${name}`)).code).toBe("not-found");
  }
  for (const body of [null, { all: true }, { name: ["a"] }])
    expect((await web.post("api/stop", body)).code).toBe("bad-request");
  for (const rest of [{ search: 1 }, { before: "x" }, { after: [[1]] }])
    expect((await web.post("api/log", { name: "a", ...rest })).code).toBe("bad-request");
  expect((await web.get("api/output?name=a&run=x")).code).toBe("bad-request");
  expect((await box.status("a")).pid).toBe(pid);
});

test("--read-only is enforced by the server", async () => {
  await using scene = await supervised({ flags: ["--read-only"] });
  const { box, web, pid } = scene;
  for (const action of ACTIONS) expect((await tryRoute(web, `POST /api/${action}`)).status).toBe(403);
  expect((await box.status("a")).pid).toBe(pid);
  await box.until(async () => (await web.post("api/log", { name: "a" })).lines[0].text === "hello");
});

test("/metrics takes a bearer token", async () => {
  await using scene = await supervised();
  const { box, web } = scene;
  const names = (text) => text.split("\n").map((line) => line.replace(/ \S+$/, ""));
  const response = await web.send("metrics", { headers: { Authorization: `Bearer ${web.token}` } });
  expect(names(await response.text())).toEqual(names((await box.cli("status", "--prometheus")).out));
});

test("the token is private, outlasts a restart, and is replaced at once by --new-token", async () => {
  await using box = new Box();
  const path = `${box.state}/web/token`;
  const first = await serveWeb(box);
  expect(first.token).toMatch(/^[\da-f]{64}$/);
  expect(statSync(path).mode & 0o777).toBe(0o600);
  expect(await first.server.stop()).toBe(0);
  chmodSync(path, 0o644);
  const web = await serveWeb(box, { port: first.port });
  expect(web.token).toBe(first.token);
  expect(statSync(path).mode & 0o777).toBe(0o600);
  expect(await box.cli("web", "--url")).toEqual({ code: 0, out: `${web.link}\n`, err: "" });

  const { out } = await box.cli("web", "--new-token");
  expect(out).not.toContain(tokenOf(box));
  expect((await web.send("api/services")).status).toBe(401);
  expect((await clientOf(box, web.url).send("api/services")).status).toBe(200);

  const renewed = clientOf(box, web.url);
  chmodSync(path, 0);
  expect(await renewed.get("api/services")).toEqual({
    code: "failed",
    error: "the server cannot read its token (EACCES)",
  });
  box.write(path, "");
  expect((await web.send("api/services", { headers: {} })).status).toBe(401);
  expect((await box.cli("web", "--url")).out).toMatch(/#token=[\da-f]{64}\n$/);
});

test("--url names no page that has been killed", async () => {
  await using box = new Box();
  const [killed, living] = [await serveWeb(box), await serveWeb(box)];
  expect((await box.cli("web", "--url")).out.trim().split("\n").sort()).toEqual([killed.link, living.link].sort());
  await killed.server.stop("SIGKILL");
  expect((await box.cli("web", "--url")).out).toBe(`${living.link}\n`);
  await living.server.stop();
  expect(await box.cli("web", "--url")).toEqual({
    code: 1,
    out: "",
    err: expect.stringContaining("cronmon add dashboard"),
  });
});

test("the token is printed to a person's terminal, and never into a log", async () => {
  await using box = new Box();
  box.script("piped", `exec cronmon web --listen ${freePort()}`);
  box.script("console", `exec cronmon web --listen ${freePort()}`, "stdin = terminal");
  const terminal = await openTerminal(box);
  await terminal.enter(`cronmon web --listen ${freePort()}`);
  await terminal.shows(/#token=[\da-f]{20}/);
  await box.supervise();
  for (const name of ["piped", "console"]) {
    await box.until(() => box.log(name).length >= 2);
    expect(box.log(name)[1]).toContain('"cronmon web --url" prints the link');
    expect(box.read(box.logPath(name))).not.toContain(tokenOf(box));
  }
});

test("with no --listen it keeps to its port, and gives up the token with a port that is taken", async () => {
  await using box = new Box();
  const port = freePort();
  box.write(`${box.state}/web/port`, `${port}\n`);
  const first = await startAnywhere(box);
  expect(first.port).toBe(port);
  expect(await box.cli("web")).toMatchObject({ code: 1, err: expect.stringContaining("already served") });
  const token = tokenOf(box);
  await first.stop();

  using _stranger = Bun.listen({ hostname: "127.0.0.1", port, socket: { data() {} } });
  const moved = await startAnywhere(box);
  expect(moved.port).not.toBe(port);
  expect(tokenOf(box)).not.toBe(token);
  await box.until(() => moved.err.includes(`has taken port ${port}`));
  expect(box.read(`${box.state}/web/port`)).toBe(`${moved.port}\n`);
  expect(await box.cli("web", "--listen", String(port))).toMatchObject({
    code: 1,
    err: expect.stringContaining("in use"),
  });
});

// In a network of its own, so that the usual port is free, and "every address" is only loopback.
test.if(isRoot)(
  "it takes 127.0.0.1:7466, another user gets another port, and every address brings a warning",
  async () => {
    await using first = new Box();
    await using second = new Box();
    const one = first.spawn([first.binary, "web"], {
      wrapper: ["unshare", "--net", "sh", "-c", 'busybox ip link set lo up; exec "$@"', "sh"],
    });
    await first.until(() => one.out.includes("--url"));
    expect(one.out).toContain("http://127.0.0.1:7466/");
    const wrapper = ["nsenter", `--net=/proc/${one.pid}/ns/net`];
    const two = second.spawn([second.binary, "web"], { wrapper });
    await second.until(() => two.out.includes("--url"));
    expect(two.out).toMatch(/http:\/\/127\.0\.0\.1:(?!7466\/)/);
    expect(one.err + two.err).toBe("");

    const fetchOther = (port) => first.run(["curl", "-fsS", `http://127.0.0.2:${port}/`], { wrapper });
    const open = first.spawn([first.binary, "web", "--listen", "*:8080"], { wrapper });
    await first.until(() => open.err.includes("there is no TLS"));
    expect((await fetchOther(8080)).code).toBe(0);
    expect((await fetchOther(7466)).code).toBe(7);
  },
);

test("on a Unix socket it follows the umask, replaces only a stale socket, and cleans up", async () => {
  await using box = new Box();
  const start = async () => {
    const server = box.spawn(["sh", "-c", "umask 077; exec cronmon web --listen ~/web.sock"]);
    await box.until(() => server.out.includes("--url"));
    return server;
  };
  await (await start()).stop("SIGKILL");
  const server = await start();
  expect(statSync(box.path("web.sock")).mode & 0o077).toBe(0);
  expect((await box.cli("web", "--listen", "web.sock")).err).toContain("in use");
  expect((await clientOf(box, "http://localhost/").send("api/services", { unix: box.path("web.sock") })).status).toBe(
    200,
  );
  expect((await box.cli("web", "--url")).err).toContain(box.path("web.sock"));
  await server.stop();
  expect(box.has("web.sock")).toBe(false);
  box.write("web.sock", "mine");
  expect((await box.cli("web", "--listen", "web.sock")).code).toBe(1);
  expect(box.read("web.sock")).toBe("mine");
});

test("a mistake on the command line exits 2", async () => {
  await using box = new Box();
  for (const words of [
    ["--listen", "nonsense"],
    ["--url", "--read-only"],
    ["--new-token", "--listen", "8080"],
  ])
    expect((await box.cli("web", ...words)).code).toBe(2);
  expect(box.has(".config")).toBe(false);
});

test("bodies, requests, downloads and silent connections have limits", async () => {
  await using scene = await supervised();
  const { box, web } = scene;
  const open = (text) => {
    const socket = connect(web.port, "127.0.0.1").on("error", () => {});
    socket.write(text);
    return socket;
  };
  const silent = open("GET / HTTP/1.1\r\n").resume();
  const sized = (size) => web.send("api/log", { method: "POST", body: '{"name": "a"}'.padEnd(size) });
  expect((await sized(64 * 1024)).status).toBe(200);
  expect((await sized(64 * 1024 + 1)).status).toBe(413);

  // Nobody reads these, and the log is more than the kernel's buffers hold.
  box.write(`${box.logPath("a")}.1`, `2020-01-01T00:00:00.000Z ${"x".repeat(4000)}\n`.repeat(8000));
  const head = `HTTP/1.1\r\nHost: a\r\nX-Cronmon-Token: ${web.token}\r\n`;
  const stalled = Array.from({ length: 4 }, () => open(`GET /api/download?name=a ${head}\r\n`));
  await Promise.all(stalled.map((socket) => new Promise((resolve) => socket.once("readable", resolve))));
  expect((await web.send("api/download?name=a")).status).toBe(429);
  for (const socket of stalled) socket.destroy();
  await box.until(async () => (await (await web.send("api/download?name=a")).text()).endsWith(" hello\n"));

  const unfinished = Array.from({ length: 63 }, () => open(`POST /api/log ${head}Content-Length: 9\r\n\r\n`));
  // This route answers at once, so it never holds the place that the 64th request is to take.
  const probe = async () => (await web.send("api/output?name=a&run=x")).status;
  expect(await probe()).toBe(400);
  unfinished.push(open(`POST /api/log ${head}Content-Length: 9\r\n\r\n`));
  await box.until(async () => (await probe()) === 429);
  for (const socket of unfinished) socket.destroy();
  await box.until(async () => (await web.send("api/services")).ok);
  await box.until(() => silent.destroyed, 60_000);
});

test("a new token cuts off a download", async () => {
  await using scene = await supervised();
  const { box, web } = scene;
  box.write(`${box.logPath("a")}.1`, `2020-01-01T00:00:00.000Z ${"x".repeat(4000)}\n`.repeat(8000));
  const curl = `curl -sS -H 'X-Cronmon-Token: ${web.token}' '${web.url}api/download?name=a' || echo $? > failed`;
  await box.sh(`(${curl}) | (head -c 1; cronmon web --new-token; cat) > saved`);
  expect(box.has("failed")).toBe(true);
  expect(box.read("saved")).not.toContain("hello");
  expect(web.server.err).toBe("");
});

test("a slow command gets its answer through an upgrade, and the page outlasts the supervisor", async () => {
  await using scene = await supervised();
  const { box, web } = scene;
  box.script("slow", "exec sleep 1000", "ready = exec test -e go");
  await box.reaches("slow", "starting");
  await box.until(async () => (await web.get("api/services")).services.length === 2);
  const answer = web.post("api/start", { name: "slow" });
  expect((await box.cli("upgrade")).code).toBe(0);
  box.write("go", "");
  expect((await answer).results).toMatchObject([{ name: "slow", ok: true }]);

  await box.cli("down");
  await box.until(async () => !(await web.get("api/services")).supervisor.reachable);
  expect((await web.post("api/start", { name: "a" })).error).toContain('"cronmon up" starts it');
  expect((await web.get("api/runs?name=a")).map(({ result }) => result)).toEqual(["stopped"]);
  await box.cli("up");
  await box.until(async () => (await web.get("api/services")).services[0].state === "running");
});

test("it gives the last 50 runs and events, and the last 1,000 lines of a run", async () => {
  await using box = new Box();
  box.script("job", "if [ -e long ]; then seq 1200; fi", "schedule = @yearly");
  box.script("jobless", "exec sleep 1000");
  await box.supervise();
  const web = await serveWeb(box);
  for (let run = 1; run <= 51; run++) {
    if (run === 51) box.write("long", "");
    await box.request("/start", { names: ["job"] });
    await box.reaches("job", "scheduled");
  }
  await box.until(async () => (await web.get("api/runs?name=job")).at(-1).result === "success");
  expect((await web.get("api/runs?name=job")).map(({ run }) => run)).toEqual(
    Array.from({ length: 50 }, (_, index) => index + 2),
  );
  await box.cli("restart", "jobless");
  expect((await web.get("api/events?name=job")).map(({ service }) => service)).toEqual(Array(50).fill("job"));
  const { lines, has_more } = await web.get("api/output?name=job&run=51");
  expect(lines.map(({ text }) => text)).toEqual(Array.from({ length: 1000 }, (_, index) => String(index + 201)));
  expect(has_more).toBe(true);
});
