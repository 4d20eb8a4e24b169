import { expect, test } from "bun:test";
import { Box } from "../support/box";
import { freePort } from "../support/ports";
import { httpServer, untilFile } from "../support/scripts";

test.each(["tcp PORT", "tcp 127.0.0.1:PORT", "http http://localhost:PORT/", "exec test -e up", "log Serving HTTP"])(
  "ready = %s: it is starting until that passes, and restart waits for it",
  async (check) => {
    await using box = new Box();
    const port = freePort();
    const body = `rm -f up; until [ -e go ]; do sleep 0.05; done; rm go; touch up; exec ${httpServer(port)}`;
    box.script("a", body, `ready = ${check.replace("PORT", port)}`);
    await box.supervise();
    await box.reaches("a", "starting");
    box.write("go", "");
    const first = await box.running("a");
    await box.sh("rm up");
    const restart = box.spawn(["cronmon", "restart", "a"]);
    await box.until(async () => ![first, null].includes((await box.reaches("a", "starting")).pid));
    expect(restart.out).toBe("");
    box.write("go", "");
    expect(await restart.result).toMatchObject({ code: 0, out: expect.stringContaining("a: running") });
  },
);

test("past ready-timeout the start has failed, with the check's last word", async () => {
  await using box = new Box();
  const port = freePort();
  box.script("a", "echo waiting; exec sleep 1000", `ready = tcp ${port}`, "ready-timeout = 1s", "backoff = 1h");
  await box.supervise();
  await box.reaches("a", "backoff");
  const err = `a: failed to start: not ready after 1s (tcp ${port}: connection refused)\n  | waiting\n`;
  expect(await box.cli("start", "a")).toEqual({ code: 1, out: "", err });
});

test("it takes three failures in a row to restart a service", async () => {
  await using box = new Box();
  const failsUnlessThirdOrSixth = "echo >> probes; case $(wc -l < probes) in 3|6) ;; *) exit 1;; esac";
  box.script(
    "a",
    "exec sleep 1000",
    `health = exec ${failsUnlessThirdOrSixth}`,
    "health-interval = 50ms",
    "backoff = 1h",
  );
  await box.supervise();
  expect((await box.reaches("a", "backoff")).reason).toStartWith("health check failed 3 times");
  expect(box.lines("probes")).toHaveLength(9);
});

test("probes that hang time out, never pile up, and leave no process", async () => {
  await using box = new Box();
  const probe = "exec 9> probe.lock; flock -n 9 || touch piled; setsid sleep 2000 & sleep 2000";
  box.script("a", "exec sleep 1000", `health = exec ${probe}`, "health-interval = 50ms", "backoff = 1h");
  await box.supervise();
  expect((await box.reaches("a", "backoff")).reason).toContain("timed out after 1s");
  expect(box.has("piled")).toBe(false);
  expect(box.processes.filter(({ name }) => name === "sleep")).toEqual([]);
});

test("an HTTP check passes below 400, sends credentials, and fails on an error, silence or garbage", async () => {
  await using box = new Box();
  await box.sh(
    "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=x -keyout key -out cert",
  );
  const asked = [];
  const answer = ({ url, headers }) => {
    const { pathname, protocol } = new URL(url);
    asked.push(`${protocol}${pathname}`);
    if (pathname === "/silent") return new Promise(() => {});
    if (pathname === "/moved") return Response.redirect("/error");
    const isWell = pathname === "/well" && headers.get("authorization") === `Basic ${btoa("me:p@ss")}`;
    return new Response("body", { status: isWell ? 200 : 503 });
  };
  const serve = (tls) => Bun.serve({ hostname: "127.0.0.1", port: 0, fetch: answer, tls });
  using plain = serve();
  using secure = serve({ key: box.read("key"), cert: box.read("cert") });
  using other = Bun.listen({ hostname: "127.0.0.1", port: 0, socket: { data: (socket) => socket.end("-ERR\r\n") } });
  const at = (server, path, scheme = "http") => `${scheme}://me:p%40ss@127.0.0.1:${server.port}/${path}`;
  const urls = {
    well: at(plain, "well"),
    secure: at(secure, "well", "https"),
    moved: at(plain, "moved"),
    error: at(plain, "error"),
    silent: at(plain, "silent"),
    garbage: at(other, ""),
  };
  for (const [name, url] of Object.entries(urls)) {
    box.script(name, "exec sleep 1000", `health = http ${url}`, "health-interval = 100ms", "backoff = 1h");
  }
  await box.supervise({ env: { http_proxy: `http://127.0.0.1:${other.port}` } });
  for (const [name, why] of Object.entries({ error: "answered 503", garbage: "is not HTTP", silent: "timed out" })) {
    expect((await box.reaches(name, "backoff")).reason).toContain(why);
  }
  await box.until(() =>
    ["http:/well", "https:/well", "http:/moved"].every((one) => asked.filter((path) => path === one)[3]),
  );
  expect(box.events("process exited").length).toBe(3);
  expect(box.read(box.journal).includes("p%40ss")).toBe(false);
});

test.each(["tcp PORT", "http http://localhost:PORT/"])(
  "ready = %s does not pass on another program's port while the service dies of that",
  async (check) => {
    await using box = new Box();
    using other = Bun.serve({ hostname: "127.0.0.1", port: 0, fetch: () => new Response("") });
    const ready = `ready = ${check.replace("PORT", other.port)}`;
    box.script(
      "dying",
      `until grep -q 'answered before' ${box.journal}; do sleep 0.05; done; exec ${httpServer(other.port)}`,
      ready,
      "backoff = 1h",
    );
    box.script("proxied", "exec sleep 1000", ready, "ready-timeout = 2s");
    await box.supervise();
    expect((await box.reaches("dying", "backoff")).reason).toContain("before it was ready");
    await box.running("proxied");
    // The wait of 5 s begins just before the run's age does, and the age is rounded down.
    expect(box.events("service state").filter(({ state }) => state === "running")).toMatchObject([
      { file: "proxied", reason: expect.not.stringMatching(/ms|after [1-3]s/) },
    ]);
    expect(box.events("warning", "proxied")).toMatchObject([
      { error: expect.stringContaining("a proxy's or Docker's") },
    ]);
  },
);

test("a port that was taken, and is now the service's own, counts with no warning", async () => {
  await using box = new Box();
  const port = freePort();
  // The port counts as taken, but no check passes until it has changed hands.
  using other = Bun.serve({ hostname: "127.0.0.1", port, fetch: () => new Response("", { status: 503 }) });
  box.script("a", `${untilFile("go")}; exec ${httpServer(port)}`, `ready = http http://127.0.0.1:${port}/`);
  await box.supervise();
  await box.until(async () => (await box.status("a")).reason.includes("answered 503"));
  await other.stop(true);
  box.write("go", "");
  await box.running("a");
  expect(box.warnings).toEqual([]);
});
