/** Starts `cronmon web` in a box, and makes requests of it. */
import { freePort } from "./ports";

/** Resolves once it listens. `get` and `post` send the token, and give the answer's JSON. */
export async function serveWeb(box, { flags = [], port = freePort(), command = [box.binary] } = {}) {
  const server = box.spawn([...command, "web", "--listen", String(port), ...flags]);
  await box.until(() => {
    if (!server.out.includes("Serving")) throw new Error(server.err);
    return true;
  });
  return { ...clientOf(box, `http://127.0.0.1:${port}/`), server, port };
}

export function clientOf(box, url) {
  const token = box.read(`${box.state}/web/token`).trim();
  const send = (path, options = {}) =>
    fetch(url + path, { proxy: false, keepalive: false, headers: { "X-Cronmon-Token": token }, ...options });
  return {
    url,
    token,
    link: `${url}#token=${token}`,
    send,
    get: async (path) => (await send(path)).json(),
    post: async (path, body) => (await send(path, { method: "POST", body: JSON.stringify(body) })).json(),
  };
}
