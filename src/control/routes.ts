import { attempt, describeError } from "../base/errors";
import type { Instance } from "../base/instance";
import { installedRevision } from "../base/self";
import { parseSignal } from "../base/signals";
import { isRecord } from "../base/state-file";
import { act, signal } from "../supervisor/commands";
import type { Supervisor } from "../supervisor/supervisor";
import { type Action, type Outcomes, type Ping, RequestError, type Targets } from "./protocol";
import { liveStatus } from "./report";

type Handler = (request: Request) => object | Promise<object>;

async function bodyOf(request: Request): Promise<Record<string, unknown>> {
  const text = await request.text();
  const body: unknown = attempt(() => JSON.parse(text));
  if (!isRecord(body)) throw new RequestError(400, "the body must be a JSON object");
  return body;
}

function targetsOf({ names, all }: Record<string, unknown>): Targets {
  if (all === true && names === undefined) return { all };
  const isList = Array.isArray(names) && names.length > 0 && names.every((name) => typeof name === "string");
  if (isList && !all) return { names };
  throw new RequestError(400, 'the body must be {"names": ["NAME", ...]} or {"all": true}');
}

export function createRouter(
  instance: Instance,
  supervisor: Supervisor,
  shutDown: () => void,
): (request: Request) => Promise<Response> {
  const ownRevision = installedRevision();
  const isUpgradePending = (): boolean => (installedRevision() ?? ownRevision) !== ownRevision;
  const ping = (): Ping => ({ pid: process.pid, stopping: supervisor.isStopping });
  const acting = (action: Action): [string, Handler] => [
    `POST /${action}`,
    async (request): Promise<Outcomes> => ({
      results: await act(supervisor, action, targetsOf(await bodyOf(request))),
    }),
  ];
  const signalling: Handler = async (request): Promise<Outcomes> => {
    const { name, signal: text } = await bodyOf(request);
    const which = attempt(() => parseSignal(String(text)));
    if (typeof name !== "string" || !which)
      throw new RequestError(400, 'the body must be like {"name": "NAME", "signal": "HUP"}');
    return { results: [signal(supervisor, name, which)] };
  };

  const routes = new Map<string, Handler>([
    ["GET /ping", ping],
    [
      "GET /status",
      ({ url }) =>
        liveStatus(instance, supervisor, isUpgradePending(), new URL(url, "http://cronmon").searchParams.get("name")),
    ],
    acting("start"),
    acting("stop"),
    acting("restart"),
    ["POST /signal", signalling],
    ["POST /rescan", () => supervisor.rescan().then(ping)],
    [
      "POST /shutdown",
      () => {
        shutDown();
        return { ...ping(), stopping: true };
      },
    ],
  ]);

  return async (request) => {
    try {
      const path = URL.parse(request.url, "http://cronmon")?.pathname;
      const handler = routes.get(`${request.method} ${path}`);
      if (handler) return Response.json(await handler(request));
      const isKnownPath = routes.has(`GET ${path}`) || routes.has(`POST ${path}`);
      throw new RequestError(isKnownPath ? 405 : 404, `the routes are ${[...routes.keys()].join(", ")}`);
    } catch (error) {
      return Response.json(
        { error: describeError(error) },
        { status: error instanceof RequestError ? error.status : 500 },
      );
    }
  };
}
