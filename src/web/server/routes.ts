/** The routes that need the token. Each names what it passes on, so nothing else of the control socket can be reached. */
import { attempt } from "../../base/errors";
import { isRecord } from "../../base/shape";
import { ask } from "../../control/presence";
import { PROMETHEUS_TYPE, prometheusText } from "../../control/prometheus";
import { type Outcomes, type ServiceStatus, type Status, unknownService } from "../../control/protocol";
import {
  type LogQuery,
  membersOf,
  type Overview,
  PAGE_ACTIONS,
  type PageAction,
  type Place,
  type Row,
  SHOWN_FIELDS,
} from "../protocol";
import { Downloads } from "./downloads";
import { latestEvents } from "./events";
import { readLogPage } from "./log-pages";
import type { Observer } from "./observer";
import { Refusal, respond, respondWithText } from "./responses";
import { latestRuns, shownOutput } from "./runs";
import { traitsOf } from "./traits";

export interface Call {
  readonly request: Request;
  readonly query: URLSearchParams;
  /** Whether its token still counts. */
  isAllowed(): boolean;
  /** Lifts the limit on how long its connection may be silent. */
  takeTime(): void;
}

/** What is not a `Response` is sent as JSON. */
export type Route = (call: Call) => Promise<object>;

interface Setup {
  readonly observer: Observer;
  readonly isReadOnly: boolean;
  readonly build: string;
}

const TEXT_TYPE = "text/plain; charset=utf-8";

async function bodyOf({ request }: Call): Promise<Record<string, unknown> & { name: string }> {
  const text = await request.text();
  const body: unknown = attempt(() => JSON.parse(text));
  if (!isRecord(body) || typeof body.name !== "string")
    throw new Refusal("bad-request", 'the body must be a JSON object with a "name"');
  return { ...body, name: body.name };
}

const isPlace = (value: unknown): value is Place =>
  Array.isArray(value) && value.map((part) => typeof part).join() === "string,string,number";

function logQueryOf({ search = "", before, after }: Record<string, unknown>): Omit<LogQuery, "name"> {
  const isAfterGood = after === undefined || (Array.isArray(after) && after.every(isPlace));
  if (typeof search === "string" && (before === undefined || isPlace(before)) && isAfterGood)
    return { search, ...(before && { before }), ...(after && { after }) };
  throw new Refusal("bad-request", '"search" must be text, and "before" and "after" as an answer gave them');
}

function overviewOf({ supervisor, services }: Status, { observer, isReadOnly, build }: Setup): Overview {
  const { reachable, reason, host, version, problem, alert_failure } = supervisor;
  const rowOf = (service: ServiceStatus): Row => ({
    ...(Object.fromEntries(SHOWN_FIELDS.map((field) => [field, service[field]])) as Omit<Row, "sparks">),
    sparks: {
      cpu: observer.samples.spark(service.name, "cpu"),
      memory: observer.samples.spark(service.name, "memory"),
    },
  });
  return {
    build,
    read_only: isReadOnly,
    supervisor: { reachable, reason, host, version, problem, alert_failure },
    services: services.map(rowOf),
  };
}

/** By their method and path. */
export function makeRoutes(setup: Setup): ReadonlyMap<string, Route> {
  const { observer } = setup;
  const { journal, logs } = observer.instance;
  const downloads = new Downloads();

  /** Only a name that the status lists gets any further, so none is taken for a pattern or a path. */
  async function servicesFor(name: string): Promise<ServiceStatus[]> {
    const known = membersOf(name, observer.last?.services ?? []);
    const members = known.length > 0 ? known : membersOf(name, (await observer.status()).services);
    if (members.length === 0) throw unknownService(name, []);
    return members;
  }
  const namesFor = async (name: string): Promise<string[]> => (await servicesFor(name)).map((member) => member.name);
  const nameIn = ({ query }: Call): string => query.get("name") ?? "";

  const acting =
    (action: PageAction): Route =>
    async (call) => {
      if (setup.isReadOnly) throw new Refusal("read-only", 'this page was started with "--read-only"');
      const { name } = await bodyOf(call);
      await servicesFor(name);
      call.takeTime();
      // For a job, "start" only resumes its schedule, and "run" runs it now.
      const body = { names: [name], on_schedule: action === "start" };
      return ask<Outcomes>(observer.instance, action === "run" ? "/start" : `/${action}`, body).finally(() =>
        observer.expire(),
      );
    };

  return new Map<string, Route>([
    ["GET /api/services", async () => overviewOf(await observer.promptStatus(), setup)],
    ["GET /api/traits", async (call) => traitsOf(observer.instance.scripts, await servicesFor(nameIn(call)))],
    [
      "GET /api/plots",
      async (call) => {
        const since = Date.now() - 1000 * (Number(call.query.get("seconds")) || Infinity);
        return observer.samples.plots(await namesFor(nameIn(call)), since);
      },
    ],
    ["GET /api/events", async (call) => latestEvents(journal, nameIn(call), await namesFor(nameIn(call)))],
    ["GET /api/runs", async (call) => latestRuns(observer.instance, await namesFor(nameIn(call)))],
    [
      "GET /api/output",
      async (call) => {
        const run = call.query.get("run") ?? "";
        if (!/^\d+$/.test(run)) throw new Refusal("bad-request", '"run" must be the number of a run');
        await servicesFor(nameIn(call));
        return shownOutput(observer.instance, nameIn(call), Number(run));
      },
    ],
    [
      // It changes nothing, but the places in 64 replicas' logs would not fit into a URL.
      "POST /api/log",
      async (call) => {
        const body = await bodyOf(call);
        return readLogPage(logs, await namesFor(body.name), logQueryOf(body));
      },
    ],
    [
      "GET /api/download",
      async (call) =>
        respond(downloads.open(logs, await namesFor(nameIn(call)), call.isAllowed), { "Content-Type": TEXT_TYPE }),
    ],
    [
      "GET /metrics",
      async ({ request }) => respondWithText(request, prometheusText(await observer.status()), PROMETHEUS_TYPE),
    ],
    ...PAGE_ACTIONS.map((action): [string, Route] => [`POST /api/${action}`, acting(action)]),
  ]);
}
