/** Says when what the page shows cannot be trusted, or something is wrong with cronmon itself. */
import type { Overview } from "../../protocol";
import { Refused } from "../api";
import { asSentence, showTime } from "../format";
import { Notice } from "../notice";

export function Banners({ supervisor, error }: { supervisor: Overview["supervisor"] | undefined; error: unknown }) {
  const { reachable, reason, problem, alert_failure } = (error === undefined && supervisor) || {};
  return (
    <div class="banners" role="alert">
      {error !== undefined && (
        <Notice tone="bad">
          <strong>The page has lost its connection.</strong>{" "}
          {error instanceof Refused ? asSentence(error.message) : "Its server does not answer."} What you see may be out
          of date, and the page keeps trying.
        </Notice>
      )}
      {reachable === false && (
        <Notice tone="bad">
          <strong>The supervisor is down, or cannot be reached.</strong> {asSentence(reason ?? "")} What you see comes
          from its files.
        </Notice>
      )}
      {reachable && reason && <Notice tone="busy">The supervisor says that {reason}.</Notice>}
      {problem && <Notice tone="bad">{asSentence(problem)} Services are left as they are.</Notice>}
      {alert_failure && (
        <Notice tone="bad">
          <strong>Alerts are not being sent.</strong> The hook failed at {showTime(alert_failure.time)}:{" "}
          {alert_failure.reason}.
        </Notice>
      )}
    </div>
  );
}
