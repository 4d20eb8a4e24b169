/** The page's server: it hands out the empty shell to anybody, and all else only for the token. */
import { attempt } from "../../base/errors";
import type { Instance } from "../../instance/instance";
import { TOKEN_HEADER } from "../protocol";
import { Notice } from "./addresses";
import { loadAssets } from "./assets";
import { type Handler, type Listener, listen } from "./listen";
import { Observer } from "./observer";
import { JSON_TYPE, Refusal, refuse, respondWithText } from "./responses";
import { makeRoutes } from "./routes";
import { isToken, replaceToken } from "./token";

const SAMPLE_INTERVAL = 30_000;
const MOST_REQUESTS = 64;

export interface WebOptions {
  /** `HOST:PORT` or a whole path. Unless given, it is a free port of 127.0.0.1. */
  readonly address: string | undefined;
  readonly isReadOnly: boolean;
}

function offeredToken({ headers }: Request): string {
  return headers.get(TOKEN_HEADER) ?? /^Bearer +(\S+)$/i.exec(headers.get("Authorization") ?? "")?.[1] ?? "";
}

function makeHandler(observer: Observer, isReadOnly: boolean): Handler {
  const assets = loadAssets();
  // The names of the files hold the hashes of their contents.
  const build = [...assets.keys()].sort().join();
  const routes = makeRoutes({ observer, isReadOnly, build });
  let underWay = 0;

  const answer: Handler = async (request, server) => {
    const { pathname, searchParams } = URL.parse(request.url, "http://cronmon") ?? new URL("http://cronmon/none");
    const asset = ["GET", "HEAD"].includes(request.method) ? assets.get(pathname) : undefined;
    if (asset) return respondWithText(request, asset.text, asset.type);

    const token = offeredToken(request);
    const isAllowed = (): boolean => isToken(observer.instance, token);
    if (!isAllowed()) throw new Refusal("token", 'the token is missing or wrong; "cronmon web --url" prints it');
    const route = routes.get(`${request.method} ${pathname}`);
    if (!route) throw new Refusal("not-found", "there is no such route");
    // Only those with the token count, so that a stranger cannot use up the places.
    if (underWay >= MOST_REQUESTS) throw new Refusal("busy", `${MOST_REQUESTS} requests are under way; try again`);
    underWay++;
    try {
      const result = await route({
        request,
        query: searchParams,
        isAllowed,
        takeTime: () => server.timeout(request, 0),
      });
      return result instanceof Response ? result : respondWithText(request, JSON.stringify(result), JSON_TYPE);
    } finally {
      underWay--;
    }
  };
  return (request, server) => answer(request, server).catch(refuse);
}

/** Serves until it is disposed. */
export function serveWeb(instance: Instance, options: WebOptions): Omit<Listener, "server"> {
  using parts = new DisposableStack();
  const observer = new Observer(instance);
  const { address, lostPort } = parts.use(listen(instance, options.address, makeHandler(observer, options.isReadOnly)));
  // Open tabs have been sending the token to whoever has that port.
  if (lostPort !== undefined) replaceToken(instance);
  const notice = parts.use(new Notice(instance, address));
  const chores = (): void => {
    attempt(() => notice.renew());
    void observer.sample();
  };
  parts.adopt(setInterval(chores, SAMPLE_INTERVAL), clearInterval);
  chores();
  const kept = parts.move();
  return { address, lostPort, [Symbol.dispose]: () => kept.dispose() };
}
