// cronmon has Node load this file before a service that has a "listen" directive. When the program listens on that
// port, it gets the socket that cronmon holds. It runs in the user's own Node, so it keeps to what Node 14 has.
const { ChildProcess } = require("node:child_process");
const cluster = require("node:cluster");
const fs = require("node:fs");
const net = require("node:net");
const path = require("node:path");

/** How long an idle connection stays open once the program is stopping, since a request may be on its way. */
const IDLE_GRACE = 500;
const HIGHEST_DESCRIPTOR = 64;

function inodeOf(fd) {
  try {
    const stats = fs.fstatSync(fd);
    return stats.isSocket() ? stats.ino : undefined;
  } catch {
    return undefined;
  }
}

/** A socket is known by its inode, since a descriptor's number may be that of Node's own IPC. */
function findSockets(described) {
  const inodes = Array.from({ length: HIGHEST_DESCRIPTOR }, (_, fd) => inodeOf(fd));
  return described.map((socket) => ({ ...socket, fd: inodes.indexOf(socket.inode) })).filter(({ fd }) => fd > 2);
}

/** Passes the sockets to child processes, which Node does not do itself. Under `npm start`, the server is a child. */
function passToChildren(unused) {
  const { spawn } = ChildProcess.prototype;
  ChildProcess.prototype.spawn = function (options) {
    if (unused.length === 0) return spawn.call(this, options);
    const given = options.stdio || "pipe";
    const stdio = Array.isArray(given) ? [...given] : [given, given, given];
    while (stdio.length < 3) stdio.push("pipe");
    return spawn.call(this, { ...options, stdio: [...stdio, ...unused.map(({ fd }) => fd)] });
  };
}

/** Returns a function that stops the server from accepting, and calls back when its last connection has ended. */
function makeDrainable(server) {
  const responses = new Set();
  /** The connections that may be closed while idle, each with the time at which it became idle. */
  const idleSince = new Map();
  let isDraining = false;
  const isHttp = typeof server.keepAliveTimeout === "number";
  const askToClose = (response) => {
    if (response.socket && !response.headersSent) response.shouldKeepAlive = false;
  };
  server.on(server.addContext ? "secureConnection" : "connection", (socket) => {
    if (isHttp) idleSince.set(socket, Date.now());
    socket.once("close", () => idleSince.delete(socket));
  });
  server.prependListener("request", ({ socket }, response) => {
    responses.add(response);
    if (isDraining) askToClose(response);
    response.once("close", () => {
      responses.delete(response);
      if (idleSince.has(socket)) idleSince.set(socket, Date.now());
    });
  });
  return (done) => {
    isDraining = true;
    responses.forEach(askToClose);
    // An HTTP server's own `close` would also cut the idle connections at once, so use that of `net.Server`.
    net.Server.prototype.close.call(server, done);
    const idleAmong = (sockets) => {
      const busy = new Set([...responses].map(({ socket }) => socket));
      return [...sockets].filter((socket) => !busy.has(socket) && Date.now() - idleSince.get(socket) > IDLE_GRACE);
    };
    const closeIdle = () => {
      const idle = idleAmong(idleSince.keys());
      // If the program was busy, a request may lie unread. Node reads it between a timer and an immediate.
      setImmediate(() => {
        for (const socket of idleAmong(idle)) socket.destroy();
      });
    };
    const began = Date.now();
    for (const socket of idleSince.keys()) idleSince.set(socket, began);
    setInterval(closeIdle, 50);
  };
}

/** The listeners of the package signal-exit do not count, since they only let the signal end the process. */
function hasOwnHandler(signal) {
  const emitters = [globalThis[Symbol.for("signal-exit emitter")], process.__signal_exit_emitter__];
  return process.listenerCount(signal) > emitters.reduce((count, emitter) => count + (emitter?.count || 0), 1);
}

/** On the signal, drains every server and then exits. The caller may add to `drains` later. */
function drainOn(signal, drains) {
  let isStopping = false;
  const onSignal = async () => {
    if (isStopping || hasOwnHandler(signal)) return;
    isStopping = true;
    // Workers end at once when their primary does, so it has to outlast them.
    const workers = Object.values(cluster.workers || {}).filter((worker) => !worker.isDead());
    const ends = workers.map((worker) => new Promise((resolve) => worker.once("exit", resolve)));
    await Promise.all([...drains.map((drain) => new Promise(drain)), ...ends]);
    process.removeListener(signal, onSignal);
    process.kill(process.pid, signal);
  };
  process.prependListener(signal, onSignal);
}

function takeOverListen(sockets, unused, signal, role) {
  const { listen } = net.Server.prototype;
  const drains = [];
  net.Server.prototype.listen = function (...args) {
    const [first] = args;
    const wanted = typeof first === "object" && first !== null ? (first.port ?? first.path) : first;
    const isMeant = (socket) =>
      socket.port === Number(wanted) || (typeof wanted === "string" && socket.path === path.resolve(wanted));
    const index = unused.findIndex(isMeant);
    if (index < 0) {
      for (const { inode } of sockets.filter(isMeant)) role.exitIfClosed(inode);
      return listen.apply(this, args);
    }
    if (drains.push(makeDrainable(this)) === 1 && signal !== "SIGKILL") drainOn(signal, drains);
    // A worker gets its connections from the primary, which has the socket.
    if (cluster.isWorker) {
      role.noteListen();
      return listen.apply(this, args);
    }
    const [{ fd, inode }] = unused.splice(index, 1);
    listen.call(this, { fd, backlog: 4096 }, ...args.filter((one) => typeof one === "function"));
    role.noteListen(this, inode);
    return this;
  };
}

if (process.env.CRONMON_LISTEN && !process.versions.bun && require("node:worker_threads").isMainThread) {
  const { sockets, signal, longestDelay, clusterHelper } = JSON.parse(process.env.CRONMON_LISTEN);
  const unused = cluster.isWorker ? sockets : findSockets(sockets);
  if (!cluster.isWorker) passToChildren(unused);
  takeOverListen(sockets, unused, signal, require(clusterHelper)(signal, longestDelay));
}
