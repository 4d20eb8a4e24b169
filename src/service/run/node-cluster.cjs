// The part of `node-preload.cjs` for Node's cluster module. A cluster's primary accepts each connection and then sends
// it to a worker. When the last worker closes its server, Node resets the connections that still wait in the primary.
// So a worker closes only after the primary has stopped accepting and has sent them all.
const cluster = require("node:cluster");
const net = require("node:net");

/** Node keeps a message whose `cmd` begins with NODE_ away from the program's own listeners. */
const CLUSTER_MESSAGE = "NODE_CRONMON";
/** A worker that is closing asks its primary this often whether connections still wait there. */
const ASK_INTERVAL = 20;
/** It gives up after this many equal answers, since Node never releases a connection that it sent to a dead worker. */
const MOST_EQUAL_ANSWERS = 50;

/** In a worker, makes the server's `close` wait for the primary. */
function closeAfterPrimary(server, inode) {
  const askHowManyWait = () =>
    new Promise((resolve) => {
      const onMessage = (message) => {
        if (message.cmd !== CLUSTER_MESSAGE || message.inode !== inode) return;
        process.removeListener("internalMessage", onMessage);
        resolve(message.waiting);
      };
      process.on("internalMessage", onMessage);
      process.send({ cmd: CLUSTER_MESSAGE, inode, isClosing: true }, (error) => error && resolve(0));
    });
  const untilNoneWait = async () => {
    for (let previous, equal = 0; equal < MOST_EQUAL_ANSWERS; ) {
      const waiting = await askHowManyWait();
      if (waiting === 0) return;
      equal = waiting === previous ? equal + 1 : 0;
      previous = waiting;
      await new Promise((resolve) => setTimeout(resolve, ASK_INTERVAL));
    }
  };
  process.send({ cmd: CLUSTER_MESSAGE, inode, isClosing: false }, () => {});
  const { close } = net.Server.prototype;
  net.Server.prototype.close = function (...args) {
    // A worker that is disconnecting takes no more connections anyway.
    if (this !== server || !this.listening || cluster.worker.exitedAfterDisconnect) return close.apply(this, args);
    untilNoneWait().then(() => close.apply(this, args));
    return this;
  };
}

/** The primary's half of `closeAfterPrimary`, for one socket. */
class SharedSocket {
  constructor(inode, hasStopSignal) {
    this.inode = inode;
    this.hasStopSignal = hasStopSignal;
    this.workers = new Set();
    this.waiting = new Set();
    this.handle = undefined;
    cluster.on("fork", (worker) => worker.process.on("internalMessage", (message) => this.hear(worker, message)));
    cluster.on("exit", (worker) => this.workers.delete(worker));
  }

  /** The cluster module takes the handle away from the server once that listens, so closing the server does nothing. */
  follow(server) {
    const handle = server._handle;
    this.handle = handle;
    const countConnections = () => {
      const { onconnection } = handle;
      handle.onconnection = (error, connection) => {
        if (connection) this.keepUntilClosed(connection);
        return onconnection.call(handle, error, connection);
      };
    };
    server.once("listening", () => process.nextTick(countConnections));
  }

  /** The primary closes its copy of a connection when a worker has taken it. */
  keepUntilClosed(connection) {
    const { close } = connection;
    this.waiting.add(connection);
    connection.close = (...args) => {
      this.waiting.delete(connection);
      return close.apply(connection, args);
    };
  }

  stopAccepting() {
    this.handle?.close();
  }

  hear(worker, { cmd, inode, isClosing }) {
    if (cmd !== CLUSTER_MESSAGE || inode !== this.inode) return;
    if (!isClosing) return this.admit(worker);
    this.workers.delete(worker);
    const isLast = [...this.workers].every((other) => other.exitedAfterDisconnect || !other.isConnected());
    if (isLast) this.stopAccepting();
    worker.process.send({ cmd, inode, waiting: isLast ? this.waiting.size : 0 }, () => {});
  }

  admit(worker) {
    this.workers.add(worker);
    if (this.hasStopSignal() || !this.handle || this.handle.fd >= 0) return;
    // Each new worker would fail with EADDRINUSE forever, while the service looked healthy.
    console.error("cronmon: Node closed the socket when the last worker ended, so this program has to start again.");
    process.exit(1);
  }
}

module.exports = { closeAfterPrimary, SharedSocket };
