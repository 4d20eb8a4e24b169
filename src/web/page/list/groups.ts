/** Puts the services in the list's order: replicas together, and trouble first. */
import type { Row } from "../../protocol";
import { noteOf, type Tone, toneOf } from "../state";

export interface Group {
  readonly name: string;
  readonly members: readonly Row[];
}

const ORDER = new Intl.Collator(undefined, { numeric: true });

export const hasReplicas = ({ name, members }: Group): boolean => members[0]?.name !== name;

/** A group stays whole if any of its replicas is wanted. */
export function groupsOf(services: readonly Row[], filter: string, tones: readonly Tone[] | undefined): Group[] {
  const scripts = new Map<string, Row[]>();
  for (const service of services) {
    const name = service.replica_of ?? service.name;
    scripts.set(name, [...(scripts.get(name) ?? []), service]);
  }
  const words = filter.toLowerCase().split(/\s+/).filter(Boolean);
  const isWanted = (service: Row): boolean =>
    (tones?.includes(toneOf(service)) ?? true) &&
    words.every((word) => `${service.name} ${service.state} ${noteOf(service)}`.toLowerCase().includes(word));
  return [...scripts]
    .filter(([, members]) => members.some(isWanted))
    .map(([name, members]) => ({ name, members, isFine: members.every((member) => toneOf(member) !== "bad") }))
    .sort((a, b) => Number(a.isFine) - Number(b.isFine) || ORDER.compare(a.name, b.name));
}
