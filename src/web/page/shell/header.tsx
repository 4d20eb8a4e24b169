/** The bar at the top of every view. */
import type { Overview } from "../../protocol";
import { useWindowEvents } from "../hooks";
import { Icon, type IconName } from "../icon";
import { signOut } from "../token";
import { chooseTheme, currentTheme, THEME_EVENT } from "./theme";

const IconButton = ({ icon, label, onClick }: { icon: IconName; label: string; onClick(): void }) => (
  <button type="button" class="quiet" aria-label={label} title={label} onClick={onClick}>
    <Icon name={icon} />
  </button>
);

interface Props {
  readonly overview: Overview | undefined;
  readonly isLive: boolean;
  readonly isSignedIn: boolean;
}

export function Header({ overview, isLive, isSignedIn }: Props) {
  useWindowEvents(THEME_EVENT);
  const other = currentTheme() === "dark" ? "light" : "dark";
  const version = overview?.supervisor.version;
  return (
    <header class="top">
      <div>
        <a class="brand" href="#/" title={version ? `cronmon ${version}` : undefined}>
          <Icon name="pulse" />
          cronmon
        </a>
        <span class="host">{overview?.supervisor.host}</span>
        {overview?.read_only && <span class="tag">read-only</span>}
        {overview && <span class={`live ${isLive ? "good" : "bad"}`}>{isLive ? "Live" : "Not live"}</span>}
        <IconButton
          icon={other === "dark" ? "moon" : "sun"}
          label={`Use the ${other} theme`}
          onClick={() => chooseTheme(other)}
        />
        {isSignedIn && <IconButton icon="leave" label="Sign out" onClick={signOut} />}
      </div>
    </header>
  );
}
