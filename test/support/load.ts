/** Clients that ask a server on loopback for one page after another. */
import { Agent, get } from "node:http";

const MOST_REQUESTS = 100_000;

export function ask(options) {
  return new Promise((resolve, reject) => {
    const request = get({ host: "127.0.0.1", agent: false, timeout: 30_000, ...options }, (response) => {
      let body = "";
      response.on("data", (chunk) => {
        body += chunk;
      });
      response.on("error", reject);
      response.on("end", () =>
        response.statusCode === 200 ? resolve(body) : reject(new Error(`status ${response.statusCode}`)),
      );
    });
    request.on("error", reject).on("timeout", () => request.destroy(new Error("timed out")));
  });
}

/** `bodies` and `failures` grow until it is stopped. With `keepsAlive`, each client uses its connection again. */
export function underLoad(port, { clients = 4, keepsAlive = false } = {}) {
  const load = { bodies: [], failures: [] };
  let isOver = false;
  const client = async () => {
    const agent = keepsAlive && new Agent({ keepAlive: true });
    for (let count = 0; count < MOST_REQUESTS && !isOver; count++) {
      await ask({ port, agent }).then(
        (body) => load.bodies.push(body),
        (error) => load.failures.push(error.message),
      );
      await Bun.sleep(10);
    }
    if (agent) agent.destroy();
  };
  const running = Promise.all(Array.from({ length: clients }, client));
  load.stop = () => {
    isOver = true;
    return running;
  };
  load[Symbol.asyncDispose] = load.stop;
  return load;
}
