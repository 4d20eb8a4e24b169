import { expect, test } from "bun:test";
import { connect, createServer } from "node:net";
import { Box } from "../support/box";

const YEARLY = "schedule = @yearly";

/** Stands in for healthchecks.io, on loopback. */
function pingServer(options = {}) {
  const seen = { paths: [], requests: [], answer: () => new Response("OK") };
  const server = Bun.serve({
    hostname: "127.0.0.1",
    port: 0,
    ...options,
    fetch(request) {
      const { pathname, search } = new URL(request.url);
      seen.paths.push(pathname + search);
      seen.requests.push({ method: request.method, headers: request.headers.toJSON() });
      return seen.answer(pathname);
    },
  });
  return Object.assign(seen, {
    url: `${server.url.origin}/s3cret`,
    port: server.port,
    [Symbol.dispose]: () => server.stop(true),
  });
}

/** A proxy that takes every request to one port on loopback. */
async function proxyTo(port) {
  const heads = [];
  const server = createServer((client) => {
    client
      .on("error", () => {})
      .once("data", (head) => {
        heads.push(head.toString());
        const upstream = connect(port, "127.0.0.1").on("error", () => {});
        if (head.toString().startsWith("CONNECT")) client.write("HTTP/1.1 200 Connection established\r\n\r\n");
        else upstream.write(head.toString().replace(/ http:\/\/[^/]+/, " "));
        client.pipe(upstream).pipe(client);
      });
  });
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  return { heads, port: server.address().port, [Symbol.dispose]: () => server.close() };
}

test("a job pings at its start and its end, in order, and a server that hangs delays no run", async () => {
  await using box = new Box();
  using server = pingServer();
  const { promise, resolve } = Promise.withResolvers();
  server.answer = () => promise.then(() => new Response("OK"));
  box.script("job", "echo private; exit $(cat code)", YEARLY, `ping = ${server.url}?create=1`);
  await box.sh("cronmon up; echo 0 > code; cronmon start job --wait; echo 3 > code; cronmon start job --wait || true");
  await box.until(() => server.paths.length > 0);
  expect(new Set(server.paths)).toEqual(new Set(["/s3cret/start?create=1"]));
  await box.sh("cronmon upgrade");
  resolve();
  await box.until(() => server.paths.at(-1).includes("/3"));
  expect(server.paths.slice(-4)).toEqual(["start", "0", "start", "3"].map((end) => `/s3cret/${end}?create=1`));
  const headers = {
    host: `127.0.0.1:${server.port}`,
    "user-agent": expect.stringMatching(/^cronmon\//),
    connection: "close",
  };
  expect(server.requests[0]).toEqual({ method: "GET", headers });
});

test("a service pings once it is ready, and its replicas ping as one", async () => {
  await using box = new Box();
  using server = pingServer();
  box.script("web", undefined, "replicas = 2", "ready = exec test -e go", `ping = ${server.url}`);
  await box.sh("cronmon up; ! cronmon wait web --timeout 1500ms");
  expect(server.paths).toEqual([]);
  await box.sh("touch go; cronmon wait web");
  await box.until(() => server.paths.length > 0);
  await box.sh("cronmon upgrade; cronmon down");
  expect(server.paths).toEqual(["/s3cret"]);
});

test.each([
  ["answered 500", () => new Response("", { status: 500 })],
  ["has no check with that URL", () => new Response("OK (not found)")],
])("a server that %s shows in the status until a ping arrives, and the URL shows nowhere", async (reason, answer) => {
  await using box = new Box();
  using server = pingServer();
  server.answer = answer;
  box.script("job", "true", YEARLY, `ping = ${server.url}`);
  box.script("mistyped", "true", `ping = ${server.url.replace("http", "htp")}`);
  await box.sh("cronmon up; cronmon start job --wait");
  await box.warned("its pings do not arrive");
  const shown = await box.sh(
    "cronmon status; cronmon status job || :; cronmon status --json; cronmon doctor || :; cronmon runs",
  );
  expect(shown.split(`127.0.0.1:${server.port} ${reason}`).length).toBeGreaterThan(4);
  expect(shown + box.read(box.journal)).not.toContain("s3cret");
  server.answer = (path) => (path.startsWith("/moved") ? new Response("OK") : Response.redirect(`/moved${path}`, 301));
  await box.sh("cronmon start job --wait");
  await box.until(async () => (await box.status("job")).ping_failure === null);
  expect(server.paths).toContain("/moved/s3cret/start");
});

test("a run that cronmon's death cut off is reported as a failure by the next cronmon", async () => {
  await using box = new Box();
  using server = pingServer();
  box.script("job", undefined, YEARLY, `ping = ${server.url}`);
  const supervisor = await box.supervise();
  await box.cli("start", "job");
  await box.until(() => server.paths.length === 1);
  await box.killWithGuard(supervisor.pid);
  await box.supervise();
  await box.until(() => server.paths.length === 2);
  await box.sh("cronmon start job; cronmon down");
  expect(server.paths).toEqual(["start", "fail", "start", "143"].map((end) => `/s3cret/${end}`));
});

test.each(["http", "https"])("an %s ping goes through the proxy that scripts/.env names", async (scheme) => {
  await using box = new Box();
  await box.sh(
    "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert -subj /CN=ping.invalid -addext subjectAltName=DNS:ping.invalid",
  );
  using server = pingServer(scheme === "https" ? { tls: { key: box.read("key"), cert: box.read("cert") } } : {});
  using proxy = await proxyTo(server.port);
  box.write(`${box.scripts}/.env`, `${scheme}_proxy=http://me:pa%40ss@127.0.0.1:${proxy.port}\n`);
  const save = (name, host, ...more) => box.script(name, "true", YEARLY, `ping = ${scheme}://${host}/${name}`, ...more);
  save("good", "ping.invalid", `env = SSL_CERT_FILE=${box.path("cert")}`);
  save("untrusted", "ping.invalid");
  save("misnamed", "other.invalid", `env = SSL_CERT_FILE=${box.path("cert")}`);
  await box.sh("cronmon up; cronmon start good --wait");
  await box.until(() => server.paths.length === 2);
  expect(proxy.heads[0]).toContain(`Proxy-Authorization: Basic ${btoa("me:pa@ss")}`);
  expect(proxy.heads[0]).toStartWith(
    scheme === "https" ? "CONNECT ping.invalid:443 " : "GET http://ping.invalid/good/start ",
  );
  for (const name of scheme === "https" ? ["untrusted", "misnamed"] : []) {
    await box.cli("start", name);
    expect((await box.until(async () => (await box.status(name)).ping_failure)).reason).toMatch(/cert/i);
  }
  expect(server.paths).toEqual(["/good/start", "/good/0"]);
});
