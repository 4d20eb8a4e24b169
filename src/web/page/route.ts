/** The address of each view. It stands behind the "#", so that the page works under any path. */
import { attempt } from "../../base/errors";

export interface RunChoice {
  /** The service, or one of its replicas. */
  readonly of: string;
  readonly number: number;
}

export type Route =
  | { readonly view: "list"; readonly filter: string; readonly show: string }
  | { readonly view: "service"; readonly name: string; readonly run?: RunChoice | undefined }
  | { readonly view: "log"; readonly name: string; readonly search: string };

export const ROUTE_EVENT = "hashchange";

export function parseRoute(hash: string): Route {
  const [path = "", queryText] = hash.split("?");
  const query = new URLSearchParams(queryText);
  const [, kind, encoded = "", part, number] = path.split("/");
  const name = kind === "service" ? attempt(() => decodeURIComponent(encoded)) : undefined;
  if (!name) return { view: "list", filter: query.get("filter") ?? "", show: query.get("show") ?? "" };
  if (part === "log") return { view: "log", name, search: query.get("search") ?? "" };
  const isRun = part === "run" && /^\d+$/.test(number ?? "");
  return { view: "service", name, run: isRun ? { of: query.get("of") ?? name, number: Number(number) } : undefined };
}

function withQuery(path: string, fields: Record<string, string>): string {
  const query = new URLSearchParams(Object.entries(fields).filter(([, value]) => value !== "")).toString();
  return query ? `${path}?${query}` : path;
}

export function linkTo(route: Route): string {
  if (route.view === "list") return withQuery("#/", { filter: route.filter, show: route.show });
  const base = `#/service/${encodeURIComponent(route.name)}`;
  if (route.view === "log") return withQuery(`${base}/log`, { search: route.search });
  if (!route.run) return base;
  return withQuery(`${base}/run/${route.run.number}`, { of: route.run.of === route.name ? "" : route.run.of });
}

export const linkToService = (name: string): string => linkTo({ view: "service", name });

/** For what is typed into a box, which is not to fill the history. */
export const amendRoute = (route: Route): void => location.replace(linkTo(route));
