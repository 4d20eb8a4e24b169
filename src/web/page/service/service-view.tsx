/** One service, or all the replicas of a script: its state and buttons, and below them its overview or its log. */
import { membersOf, type Overview, type Row, type Traits } from "../../protocol";
import { NOTHING, showBytes, showPercent, showSeconds, showTime, total } from "../format";
import { usePolled } from "../hooks";
import { Icon } from "../icon";
import { hasReplicas } from "../list/groups";
import { ServiceTable } from "../list/service-table";
import { LogView } from "../log/log-view";
import { linkTo, linkToService, type Route } from "../route";
import { noteOf, StateBadge, toneOf } from "../state";
import { Buttons, Outcomes, useCommands } from "./commands";
import { Events } from "./events";
import { Roll } from "./roll";
import { Runs, useRuns } from "./runs";
import { Usage } from "./usage";

const TRAITS_REFRESH = 5000;

function Facts({ members, one, schedule }: { members: readonly Row[]; one: Row | undefined; schedule: string | null }) {
  const sum = (field: "restarts" | "cpu_percent" | "memory_bytes" | "processes") =>
    total(members.map((row) => row[field]));
  const isRunning = members.some(({ pid }) => pid !== null);
  const timeOr = (time: string | null | undefined, otherwise: string): string => (time ? showTime(time) : otherwise);
  const facts = {
    ...(schedule === null
      ? { Restarts: sum("restarts") }
      : {
          Schedule: schedule,
          "Next run": timeOr(one?.next_run, NOTHING),
          "Last success": timeOr(one?.last_success, "never"),
        }),
    ...(isRunning && {
      Uptime: one ? showSeconds(one.uptime_seconds) : null,
      CPU: showPercent(sum("cpu_percent")),
      Memory: showBytes(sum("memory_bytes")),
      Processes: sum("processes"),
      PID: one?.pid ?? null,
    }),
    "Listens on": members[0]?.listen.join(", ") || null,
  };
  return (
    <dl class="card facts">
      {Object.entries(facts)
        .filter(([, value]) => value !== null)
        .map(([title, value]) => (
          <div key={title}>
            <dt>{title}</dt>
            <dd>{value}</dd>
          </div>
        ))}
    </dl>
  );
}

interface DetailsProps {
  readonly route: Route & { view: "service" };
  readonly members: readonly Row[];
  readonly one: Row | undefined;
  readonly schedule: string | null;
  readonly commandsDone: number;
}

function Details({ route: { name, run }, members, one, schedule, commandsDone }: DetailsProps) {
  const cue = [commandsDone, ...members.map(({ state, pid, restarts }) => `${state} ${pid} ${restarts}`)].join();
  const runs = useRuns(name, cue);
  const parts = [
    <Usage key="usage" name={name} runs={runs.data ?? []} />,
    <Runs key="runs" name={name} runs={runs} chosen={run} />,
  ];
  return (
    <>
      <Facts members={members} one={one} schedule={schedule} />
      {!one && (
        <div class="card flush">
          <ServiceTable label="Replicas" groups={members.map((member) => ({ name: member.name, members: [member] }))} />
        </div>
      )}
      {schedule === null ? parts : parts.reverse()}
      <Events name={name} cue={cue} />
    </>
  );
}

interface Props {
  readonly overview: Overview;
  readonly route: Route & { view: "service" | "log" };
  readonly isLive: boolean;
  refresh(): void;
}

export function ServiceView({ overview, route, isLive, refresh }: Props) {
  const { name } = route;
  const members = membersOf(name, overview.services);
  const { data: traits } = usePolled<Traits>("traits", { query: { name }, every: TRAITS_REFRESH, cue: members.length });
  const commands = useCommands(name, refresh);
  const one = hasReplicas({ name, members }) ? undefined : members[0];
  const note = one && noteOf(one);
  const script = one?.replica_of;
  const back = (
    <a class="back" href={script ? linkToService(script) : "#/"}>
      <Icon name="back" />
      {script ? `All replicas of ${script}` : "All services"}
    </a>
  );
  if (members.length === 0) {
    return (
      <>
        {back}
        <h1>{name}</h1>
        <p class="card empty">There is no service with this name. It may have been renamed or removed.</p>
      </>
    );
  }
  return (
    <>
      {back}
      <div class="heading">
        <div>
          <div class="title">
            <h1>{name}</h1>
            <StateBadge members={members} />
          </div>
          {note && <p class={toneOf(one) === "bad" ? "trouble" : "muted"}>{note}</p>}
        </div>
        {!overview.read_only && traits && (
          <Buttons members={members} traits={traits} commands={commands} isLive={isLive} />
        )}
      </div>
      <div class="reports" role="status">
        {!one && <Roll members={members} />}
        <Outcomes commands={commands} />
      </div>
      <nav class="tabs" aria-label="Views of this service">
        <a href={linkToService(name)} aria-current={route.view === "service" && "page"}>
          Overview
        </a>
        <a href={linkTo({ view: "log", name, search: "" })} aria-current={route.view === "log" && "page"}>
          Log
        </a>
      </nav>
      {route.view === "log" ? (
        <LogView route={route} isLabelled={!one} />
      ) : (
        traits && (
          <Details route={route} members={members} one={one} schedule={traits.schedule} commandsDone={commands.done} />
        )
      )}
    </>
  );
}
