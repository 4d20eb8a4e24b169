/** The orders of events in which a Node server that stops could lose a connection that it has already accepted. */
import { describe, expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { connect } from "node:net";
import { Box } from "../support/box";
import { ask } from "../support/load";
import { withNode } from "../support/node";
import { freePort } from "../support/ports";
import { isAlive, sendSignal } from "../support/processes";

/** It answers with its PID. For /hold it first blocks until the file `go` exists, and for /slow it blocks for 100 ms. */
const SERVER = `const fs = require("fs");
const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
const server = require("http").createServer(({ url }, response) => {
  if (url === "/hold") for (fs.writeFileSync("held", ""); !fs.existsSync("go"); ) block(10);
  if (url === "/slow") block(100);
  response.end(String(process.pid));
}).listen(process.env.PORT);`;

const inCluster = ({ primary = "", worker = "" }) => `const cluster = require("cluster");
if (cluster.isPrimary) { cluster.fork(); ${primary} } else { ${SERVER} ${worker} }`;

async function serve(box, program, stopTimeout = "10m") {
  const port = freePort();
  withNode(box);
  box.write("server.js", program);
  box.script("web", "exec node server.js", `listen = ${port}`, `stop-timeout = ${stopTimeout}`);
  await box.sh("cronmon up; cronmon wait web");
  return port;
}

/** Resolves once it is connected. `answer` resolves to all that the server has sent when the connection closes. */
async function open(port) {
  const socket = connect(port, "127.0.0.1").on("error", () => {});
  const chunks = [];
  const answer = new Promise((resolve) =>
    socket.on("data", (chunk) => chunks.push(chunk)).on("close", () => resolve(chunks.join(""))),
  );
  await new Promise((resolve) => socket.once("connect", resolve));
  const send = (path) =>
    new Promise((resolve) => socket.write(`GET ${path} HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n`, resolve));
  return { send, answer };
}

async function twoWorkers(box, port) {
  const pids = new Set();
  await box.until(async () => pids.add(Number(await ask({ port }))).size === 2);
  return [...pids];
}

const statusLines = (clients) => Promise.all(clients.map(async ({ answer }) => (await answer).split("\r\n")[0]));

/** Gives the command while a dozen requests wait behind one that blocks its worker, and expects an answer to each. */
async function stopWithQueue(box, port, command) {
  const held = await open(port);
  await held.send("/hold");
  await box.until(() => box.has("held"));
  const clients = await Promise.all(Array.from({ length: 12 }, () => open(port)));
  // A connection that the primary has not accepted is left for the next process, and after a stop there is none.
  const emptyBacklog = new RegExp(`:0*${port.toString(16)} 0+:0+ 0A 0+:0+ `, "i");
  await box.until(() => emptyBacklog.test(readFileSync("/proc/net/tcp", "utf8")));
  for (const client of clients) await client.send("/slow");
  const ended = box.cli(command, "web");
  await box.reaches("web", "stopping");
  box.write("go", "");
  expect(await statusLines([held, ...clients])).toEqual(Array(13).fill("HTTP/1.1 200 OK"));
  expect((await ended).code).toBe(0);
}

describe("in Node's cluster mode", () => {
  test.each([
    ["no process has a handler for the signal", {}],
    ["the worker has a handler", { worker: 'process.on("SIGTERM", () => server.close(() => process.exit()))' }],
    ["the primary has a handler", { primary: 'process.on("SIGTERM", () => {})' }],
    ["the primary disconnects its workers", { primary: 'process.on("SIGTERM", () => cluster.disconnect())' }],
    ["the primary replaces each worker that ends", { primary: 'cluster.on("exit", () => cluster.fork()).fork()' }],
  ])("the connections that wait in the primary at a restart are answered, if %s", async (_, handlers) => {
    await using box = new Box();
    const port = await serve(box, inCluster(handlers));
    await stopWithQueue(box, port, "restart");
    expect((await box.status("web")).forced_stop).toBeNull();
  });

  test("a worker's own close takes effect at once, as it does without cronmon", async () => {
    await using box = new Box();
    const worker = `process.on("SIGTERM", () => {
      server.close((error) => { console.log("closed", error, wasListening); process.exit(); });
      var wasListening = server.listening;
      cluster.worker.disconnect();
    })`;
    await ask({ port: await serve(box, inCluster({ worker })) });
    await box.sh("cronmon stop web");
    expect(box.log("web")).toEqual(["closed undefined false"]);
  });

  test("a worker that waits for the signal hears it before the primary can disconnect it", async () => {
    await using box = new Box();
    const primary = 'process.on("SIGTERM", () => cluster.disconnect())';
    const worker = 'process.on("SIGTERM", () => console.log("listening:", server.listening))';
    const port = await serve(box, inCluster({ primary, worker }));
    await stopWithQueue(box, port, "stop");
    expect(box.log("web")).toEqual(["listening: true"]);
  });

  test("a worker that hangs keeps the signal from the primary for only half of stop-timeout", async () => {
    await using box = new Box();
    const primary = 'process.on("SIGTERM", () => process.exit(7))';
    const port = await serve(box, inCluster({ primary }), "4s");
    const held = await open(port);
    await held.send("/hold");
    await box.until(() => box.has("held"));
    await open(port);
    await box.cli("stop", "web");
    expect((await box.status("web")).last_exit.exit_code).toBe(7);
  });

  test("a worker that is stopped alone leaves the socket to the others", async () => {
    await using box = new Box();
    const port = await serve(box, inCluster({ primary: "cluster.fork()" }));
    const [first, second] = await twoWorkers(box, port);
    sendSignal(first, "SIGTERM");
    await box.until(() => !isAlive(first));
    expect(Number(await ask({ port }))).toBe(second);
  });

  test("a connection that was on its way to a worker that crashed does not hold up a stop", async () => {
    await using box = new Box();
    const port = await serve(box, inCluster({ primary: "cluster.fork()" }));
    const [crashing, other] = await twoWorkers(box, port);
    sendSignal(crashing, "SIGSTOP");
    // The workers take turns, so one of these goes to the stopped worker before the next request is answered.
    await Promise.all([open(port), open(port)]);
    expect(Number(await ask({ port }))).toBe(other);
    sendSignal(crashing, "SIGKILL");
    await box.sh("cronmon stop web");
    expect((await box.status("web")).forced_stop).toBeNull();
  });

  test("a primary that replaces its last worker has lost the socket, so it says that and is started again", async () => {
    await using box = new Box();
    const port = await serve(box, inCluster({ primary: 'cluster.on("exit", () => cluster.fork())' }));
    const primary = await box.running("web");
    sendSignal(Number(await ask({ port })), "SIGKILL");
    await box.running("web", primary);
    expect(await ask({ port })).toMatch(/^\d+$/);
    expect(box.log("web").join("\n")).toContain("closed the socket when the last worker ended");
  });

  test("a primary with a handler may replace a worker during its own stop", async () => {
    await using box = new Box();
    const primary = `process.on("SIGTERM", () => {});
      cluster.once("exit", () => cluster.fork().on("exit", () => process.exit(7)))`;
    const port = await serve(box, inCluster({ primary }));
    await ask({ port });
    await box.sh("cronmon stop web");
    expect((await box.status("web")).last_exit.exit_code).toBe(7);
  });
});

test("a request that arrives while a stopping server is busy for over half a second is answered", async () => {
  await using box = new Box();
  // It blocks just after the helper has closed the server, until the request has been sent and the grace is over.
  const program = `${SERVER}
    const { close } = require("net").Server.prototype;
    require("net").Server.prototype.close = function (done) {
      setImmediate(() => { for (fs.writeFileSync("held", ""); !fs.existsSync("go"); ) block(10); block(600); });
      return close.call(this, done);
    };`;
  const port = await serve(box, program);
  const client = await open(port);
  // Connections are accepted in order, so this answer shows that the first one has been.
  await ask({ port });
  const stopped = box.cli("stop", "web");
  await box.until(() => box.has("held"));
  await client.send("/");
  box.write("go", "");
  expect(await statusLines([client])).toEqual(["HTTP/1.1 200 OK"]);
  expect((await stopped).code).toBe(0);
});
