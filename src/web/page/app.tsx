/** Chooses the view, and keeps the list of services live for it. */
import { useEffect, useRef, useState } from "preact/hooks";
import type { Overview } from "../protocol";
import { usePolled, useWindowEvents } from "./hooks";
import { ServiceList } from "./list/service-list";
import { parseRoute, ROUTE_EVENT } from "./route";
import { ServiceView } from "./service/service-view";
import { Banners } from "./shell/banners";
import { Header } from "./shell/header";
import { SignIn } from "./shell/sign-in";
import { toneOf } from "./state";
import { currentSession, SESSION_EVENT } from "./token";

const REFRESH = 1000;

function Dashboard() {
  const [cue, setCue] = useState(0);
  const { data: overview, error } = usePolled<Overview>("services", { every: REFRESH, cue });
  const route = parseRoute(location.hash);
  const name = route.view === "list" ? undefined : route.name;

  const firstBuild = useRef<string | undefined>(undefined);
  useEffect(() => {
    firstBuild.current ??= overview?.build;
    if (overview?.build !== firstBuild.current) location.reload();
  }, [overview?.build]);

  const troubles = overview?.services.filter((service) => toneOf(service) === "bad").length ?? 0;
  const title = `${troubles > 0 ? `(${troubles}) ` : ""}${[name, overview?.supervisor.host, "cronmon"].filter(Boolean).join(" · ")}`;
  useEffect(() => {
    document.title = title;
    return () => {
      document.title = "cronmon";
    };
  }, [title]);

  // A new view begins at its top, for the eye and for the keyboard.
  const main = useRef<HTMLElement>(null);
  useEffect(() => {
    scrollTo(0, 0);
    main.current?.focus({ preventScroll: true });
  }, [name]);

  const isLive = error === undefined && overview?.supervisor.reachable === true;
  return (
    <>
      <Header overview={overview} isLive={isLive} isSignedIn />
      <main ref={main} tabIndex={-1} class={`${route.view}-view ${error === undefined ? "" : "stale"}`}>
        <Banners supervisor={overview?.supervisor} error={error} />
        {overview &&
          (route.view === "list" ? (
            <ServiceList services={overview.services} route={route} />
          ) : (
            <ServiceView
              key={name}
              overview={overview}
              route={route}
              isLive={isLive}
              refresh={() => setCue((n) => n + 1)}
            />
          ))}
      </main>
    </>
  );
}

export function App() {
  useWindowEvents(SESSION_EVENT, ROUTE_EVENT);
  const session = currentSession();
  if (session.kind === "open") return <Dashboard key={session.token} />;
  return (
    <>
      <Header overview={undefined} isLive={false} isSignedIn={false} />
      <SignIn wasRefused={session.kind === "refused"} />
    </>
  );
}
