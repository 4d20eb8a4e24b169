/** The table of services, which becomes a stack of cards on a phone. */
import { plural } from "../../../base/text";
import type { Measure, Row } from "../../protocol";
import { showBytes, showPercent, showSeconds, total } from "../format";
import { linkToService } from "../route";
import { noteOf, StateBadge, toneOf } from "../state";
import { type Group, hasReplicas } from "./groups";
import { Spark } from "./spark";

function noteOfReplicas(members: readonly Row[]): string {
  const old = members.filter(({ old_code }) => old_code).length;
  return [plural(members.length, "replica"), old > 0 && `${old} on the old code`, ...(members[0]?.listen ?? [])]
    .filter(Boolean)
    .join(" · ");
}

function ServiceRow({ name, members, isReplica }: Group & { isReplica?: boolean }) {
  const one = hasReplicas({ name, members }) ? undefined : members[0];
  const sum = (field: "restarts" | "cpu_percent" | "memory_bytes") => total(members.map((member) => member[field]));
  const note = one ? noteOf(one) || (one.replica_of !== null ? "" : one.listen.join(" · ")) : noteOfReplicas(members);
  const isIdle = members.every(({ pid }) => pid === null);
  const usage = (measure: Measure, text: string) => (
    <td class={`usage ${measure}`}>
      <div>
        {one && !isIdle && <Spark digits={one.sparks[measure]} measure={measure} />}
        <span>{text}</span>
      </div>
    </td>
  );
  return (
    <tr
      class={[isReplica && "replica", isIdle && "idle", one && toneOf(one) === "bad" && "troubled"]
        .filter(Boolean)
        .join(" ")}
    >
      <th scope="row">
        <a class="name" href={linkToService(name)}>
          {name}
        </a>
        {note && <p class="note">{note}</p>}
      </th>
      <td class="state">
        <StateBadge members={members} />
      </td>
      <td class="uptime">{one && showSeconds(one.uptime_seconds)}</td>
      <td class={`restarts ${sum("restarts") ? "" : "none"}`}>{sum("restarts")}</td>
      {usage("cpu", showPercent(sum("cpu_percent")))}
      {usage("memory", showBytes(sum("memory_bytes")))}
    </tr>
  );
}

export const ServiceTable = ({ groups, label }: { groups: readonly Group[]; label: string }) => (
  <table class="services" aria-label={label}>
    <thead>
      <tr>
        {["Service", "State", "Uptime", "Restarts", "CPU", "Memory"].map((title) => (
          <th key={title} scope="col" class={title.toLowerCase()}>
            {title}
          </th>
        ))}
      </tr>
    </thead>
    {groups.map((group) => (
      <tbody key={group.name}>
        <ServiceRow {...group} />
        {hasReplicas(group) &&
          group.members.map((member) => (
            <ServiceRow key={member.name} name={member.name} members={[member]} isReplica />
          ))}
      </tbody>
    ))}
  </table>
);
