// The part of `node-preload.cjs` for Node's cluster module. A cluster's primary accepts each connection and then sends
// it to a worker. When the last worker closes its server, Node resets the connections that still wait in the primary.
// So at the stop signal the primary stops accepting, and no process hears the signal until the workers have them all.
const cluster = require("node:cluster");

/** Node keeps a message whose `cmd` begins with NODE_ away from the program's own listeners. */
const CLUSTER_MESSAGE = "NODE_CRONMON";
/** How long a worker waits for its primary to get the signal too. If it does not, only that worker is being stopped. */
const SIGNAL_LAG = 200;
const LOOK_INTERVAL = 10;

/**
 * Holds the signal back from the process's listeners until its role calls back.
 * This must run before the first listener is added, since Node then binds `process.emit`.
 */
function delaySignal(signal, longestDelay, role) {
  const { emit } = process;
  const held = [];
  let timer;
  const release = () => {
    clearTimeout(timer);
    for (const args of held.splice(0)) emit.apply(process, args);
  };
  process.emit = function (...args) {
    if (args[0] !== signal || !role.isInCluster()) return emit.apply(this, args);
    if (held.push(args) === 1) {
      timer = setTimeout(release, longestDelay);
      role.prepareToStop(release);
    }
    return true;
  };
}

class Worker {
  constructor() {
    this.hasListened = false;
  }

  isInCluster() {
    return this.hasListened && process.connected;
  }

  prepareToStop(done) {
    process.on("internalMessage", ({ cmd }) => cmd === CLUSTER_MESSAGE && done());
    process.once("disconnect", done);
    process.send({ cmd: CLUSTER_MESSAGE }, (error) => error && done());
  }

  noteListen() {
    this.hasListened = true;
  }
}

const letStop = (worker) => worker.process.send({ cmd: CLUSTER_MESSAGE }, () => {});

/** Every process that is not a worker may turn out to be a primary. */
class Primary {
  constructor() {
    /** The listening handle of each socket that the cluster module has taken, by the socket's inode. */
    this.handles = new Map();
    /** The connections that it has accepted, and that no worker has taken yet. */
    this.waiting = new Set();
    this.isStopping = false;
    cluster.on("fork", (worker) => this.follow(worker));
  }

  isInCluster() {
    return this.handles.size > 0;
  }

  /** The workers are told first, so that they hear the signal before any order that the primary's listeners give. */
  prepareToStop(done) {
    this.isStopping = true;
    for (const handle of this.handles.values()) handle.close();
    if (this.waiting.size > 0) return void setTimeout(() => this.prepareToStop(done), LOOK_INTERVAL).unref();
    Object.values(cluster.workers).forEach(letStop);
    done();
  }

  follow(worker) {
    const child = worker.process;
    const { send } = child;
    /** The connections that are on their way to this worker. Node never closes them if the worker dies. */
    const sent = new Map();
    child.send = (message, handle, ...rest) => {
      if (this.waiting.has(handle)) sent.set(message.seq, handle);
      return send.call(child, message, handle, ...rest);
    };
    child.once("exit", () => {
      for (const connection of sent.values()) this.waiting.delete(connection);
    });
    child.on("internalMessage", ({ cmd, ack }) => {
      if (cmd === "NODE_CLUSTER") sent.delete(ack);
      if (cmd !== CLUSTER_MESSAGE) return;
      if (!this.isStopping) setTimeout(() => this.isStopping || letStop(worker), SIGNAL_LAG).unref();
      else if (this.waiting.size === 0) letStop(worker);
    });
  }

  noteListen(server, inode) {
    const handle = server._handle;
    const countConnections = () => {
      // The cluster module takes the handle away from its server, and leaves it open.
      if (server._handle || !(handle?.fd >= 0)) return;
      this.handles.set(inode, handle);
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

  /** Without its socket, each new worker would fail with EADDRINUSE forever, while the service looked healthy. */
  exitIfClosed(inode) {
    if (this.isStopping || !(this.handles.get(inode)?.fd < 0)) return;
    console.error("cronmon: Node closed the socket when the last worker ended, so this program has to start again.");
    process.exit(1);
  }
}

/** Returns this process's part in a cluster. */
module.exports = function takeRole(signal, longestDelay) {
  const role = cluster.isWorker ? new Worker() : new Primary();
  delaySignal(signal, longestDelay, role);
  return role;
};
