/** A service's latest events from the journal, newest first. */
import { useState } from "preact/hooks";
import type { EventRow } from "../../protocol";
import { showTime } from "../format";
import { usePolled } from "../hooks";
import { Icon } from "../icon";
import { Failure } from "../notice";

const REFRESH = 10_000;
const AT_FIRST = 8;

export function Events({ name, cue }: { name: string; cue: string }) {
  const { data: events, error } = usePolled<EventRow[]>("events", { query: { name }, every: REFRESH, cue });
  const [showsAll, setShowsAll] = useState(false);
  return (
    <section class="card" aria-labelledby="events">
      <h2 id="events">Events</h2>
      <Failure error={error} />
      {events?.length === 0 && <p class="muted">The journal has no events for this service.</p>}
      <ol class="events">
        {events?.slice(0, showsAll ? undefined : AT_FIRST).map(({ time, service, text, is_bad }, index) => (
          <li key={index} class={is_bad ? "trouble" : ""}>
            <time dateTime={time}>{showTime(time)}</time>
            <span>
              {is_bad && <Icon name="alert" />}
              {service !== name && <strong>{service}: </strong>}
              {text}
            </span>
          </li>
        ))}
      </ol>
      {events && events.length > AT_FIRST && (
        <button type="button" class="link" aria-expanded={showsAll} onClick={() => setShowsAll(!showsAll)}>
          {showsAll ? "Show fewer" : `Show the last ${events.length}`}
        </button>
      )}
    </section>
  );
}
