/** A service's buttons, and what came of pressing one. */
import { useRef, useState } from "preact/hooks";
import type { Outcomes as Answer, Outcome } from "../../../control/protocol";
import type { PageAction, Row, Traits } from "../../protocol";
import { call, Refused } from "../api";
import { asSentence } from "../format";
import { Icon, type IconName } from "../icon";
import { Coloured } from "../log/lines";
import { Notice } from "../notice";

const BUTTONS: Record<PageAction, { label: string; doing: string; icon: IconName }> = {
  run: { label: "Run now", doing: "Running it", icon: "bolt" },
  start: { label: "Start", doing: "Starting", icon: "play" },
  restart: { label: "Restart", doing: "Restarting", icon: "restart" },
  reload: { label: "Reload", doing: "Reloading", icon: "reload" },
  stop: { label: "Stop", doing: "Stopping", icon: "stop" },
};

type Progress =
  | { readonly kind: "pending"; readonly action: PageAction }
  | { readonly kind: "answered"; readonly results: readonly Outcome[] }
  | { readonly kind: "failed"; readonly error: unknown };

export interface Commands {
  readonly progress: Progress | undefined;
  /** How many have been answered. */
  readonly done: number;
  give(action: PageAction): Promise<void>;
  dismiss(): void;
}

/** The latest command wins, as on the command line, so a start that hangs can be stopped. */
export function useCommands(name: string, refresh: () => void): Commands {
  const [progress, setProgress] = useState<Progress>();
  const [done, setDone] = useState(0);
  const given = useRef(0);
  async function give(action: PageAction): Promise<void> {
    const turn = ++given.current;
    setProgress({ kind: "pending", action });
    const result = await call<Answer>(action, { body: { name } }).then(
      ({ results }): Progress => ({ kind: "answered", results }),
      (error: unknown): Progress => ({ kind: "failed", error }),
    );
    if (turn === given.current) setProgress(result);
    setDone((count) => count + 1);
    refresh();
  }
  return { progress, done, give, dismiss: () => setProgress(undefined) };
}

/** Which buttons a service has, and whether each would do anything now. */
function offers(members: readonly Row[], { schedule, can_reload }: Traits): [PageAction, boolean][] {
  const some = (...states: Row["state"][]): boolean => members.some(({ state }) => states.includes(state));
  const canStop = members.some(({ state }) => state !== "stopped" && state !== "disabled");
  const reload: [PageAction, boolean][] = can_reload ? [["reload", some("running")]] : [];
  if (schedule !== null)
    return [["run", !some("running", "starting")], ["start", some("stopped")], ...reload, ["stop", canStop]];
  const canStart = some("stopped", "failed", "done", "backoff", "invalid", "disabled");
  return [["start", canStart], ["restart", canStop], ...reload, ["stop", canStop]];
}

interface ButtonsProps {
  readonly members: readonly Row[];
  readonly traits: Traits;
  readonly commands: Commands;
  readonly isLive: boolean;
}

export function Buttons({ members, traits, commands, isLive }: ButtonsProps) {
  const { progress } = commands;
  const press = (action: PageAction): void => {
    const warning =
      'This service serves the page. Once it is stopped, only "cronmon start" on the host brings it back.';
    if (action !== "stop" || !traits.serves_this_page || confirm(warning)) void commands.give(action);
  };
  return (
    <div class="buttons">
      {offers(members, traits).map(([action, isUseful]) => {
        const isOff = !isLive || !isUseful || (progress?.kind === "pending" && progress.action === action);
        // A button that was truly disabled would drop the keyboard's focus.
        return (
          <button
            key={action}
            type="button"
            class={!isOff && (action === "start" || action === "run") ? "primary" : ""}
            aria-disabled={isOff}
            onClick={() => isOff || press(action)}
          >
            <Icon name={BUTTONS[action].icon} />
            {BUTTONS[action].label}
          </button>
        );
      })}
    </div>
  );
}

export function Outcomes({ commands: { progress, dismiss } }: { commands: Commands }) {
  if (!progress) return null;
  if (progress.kind === "pending") return <Notice tone="busy">{BUTTONS[progress.action].doing}…</Notice>;
  const isGood = progress.kind === "answered" && progress.results.every(({ ok }) => ok);
  return (
    <Notice tone={isGood ? "good" : "bad"}>
      <button type="button" class="quiet dismiss" aria-label="Dismiss" onClick={dismiss}>
        <Icon name="close" />
      </button>
      {progress.kind === "failed" &&
        (progress.error instanceof Refused
          ? asSentence(progress.error.message)
          : "The server did not answer. It may still have run the command.")}
      {progress.kind === "answered" &&
        progress.results.map(({ name, message, warning, output }) => (
          <div key={name} class="outcome">
            <strong>{name}:</strong> {message}
            {warning && <p>{asSentence(warning)}</p>}
            {output.length > 0 && (
              <pre class="terminal">
                <Coloured text={output.join("\n")} />
              </pre>
            )}
          </div>
        ))}
    </Notice>
  );
}
