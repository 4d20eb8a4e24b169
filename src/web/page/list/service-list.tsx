/** The first view: all services, with their counts and a filter. */
import { useEffect, useRef, useState } from "preact/hooks";
import { plural } from "../../../base/text";
import type { Row } from "../../protocol";
import { showBytes, showPercent, total } from "../format";
import { Icon } from "../icon";
import { amendRoute, linkTo, type Route } from "../route";
import { SearchBox } from "../search-box";
import { TONE_ICONS, type Tone, toneOf } from "../state";
import { groupsOf } from "./groups";
import { ServiceTable } from "./service-table";

/** Drawing a thousand rows each second would be slow, so more come as the reader scrolls. */
const BATCH = 60;

const KINDS: readonly { show: string; label: string; tones: readonly [Tone, ...Tone[]] }[] = [
  { show: "trouble", label: "In trouble", tones: ["bad"] },
  { show: "up", label: "Up", tones: ["good"] },
  { show: "waiting", label: "Waiting", tones: ["planned", "busy"] },
  { show: "stopped", label: "Stopped", tones: ["off"] },
];

function More({ left, onWanted }: { left: number; onWanted(): void }) {
  const button = useRef<HTMLButtonElement>(null);
  useEffect(() => {
    const watcher = new IntersectionObserver(([entry]) => entry?.isIntersecting && onWanted(), { rootMargin: "400px" });
    if (button.current) watcher.observe(button.current);
    return () => watcher.disconnect();
  }, [left]);
  return (
    <button ref={button} type="button" class="more" onClick={onWanted}>
      Show more ({left} left)
    </button>
  );
}

export function ServiceList({ services, route }: { services: readonly Row[]; route: Route & { view: "list" } }) {
  const [most, setMost] = useState(BATCH);
  const groups = groupsOf(services, route.filter, KINDS.find(({ show }) => show === route.show)?.tones);
  const [cpu, memory] = [total(services.map((one) => one.cpu_percent)), total(services.map((one) => one.memory_bytes))];
  return (
    <>
      <div class="heading">
        <div>
          <h1>Services</h1>
          <p class="muted">
            {plural(services.length, "service")}
            {memory !== null && ` · CPU ${showPercent(cpu)} · memory ${showBytes(memory)}`}
          </p>
        </div>
        <SearchBox
          label="Filter services"
          value={route.filter}
          onChange={(filter) => amendRoute({ ...route, filter })}
        />
      </div>
      <nav class="counts" aria-label="Show only">
        {KINDS.map(({ show, label, tones }) => {
          const count = services.filter((service) => tones.includes(toneOf(service))).length;
          return (
            <a
              key={show}
              class={`card ${count > 0 ? tones[0] : "off"}`}
              href={linkTo({ ...route, show: show === route.show ? "" : show })}
              aria-current={show === route.show}
            >
              <Icon name={TONE_ICONS[tones[0]]} />
              <strong>{count}</strong> <span>{label}</span>
            </a>
          );
        })}
      </nav>
      <div class="card flush">
        {groups.length > 0 && <ServiceTable groups={groups.slice(0, most)} label="Services" />}
        {groups.length > most && (
          <More left={groups.length - most} onWanted={() => setMost((count) => count + BATCH)} />
        )}
        {services.length === 0 && (
          <p class="empty">
            There are no services yet. Add one with <code>cronmon add NAME -- COMMAND</code>.
          </p>
        )}
        {services.length > 0 && groups.length === 0 && (
          <p class="empty">
            No service matches. <a href="#/">Show all of them.</a>
          </p>
        )}
      </div>
    </>
  );
}
