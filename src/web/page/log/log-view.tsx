/** A service's log, with its search and buttons. */
import { useEffect, useState } from "preact/hooks";
import { send } from "../api";
import { Icon } from "../icon";
import { Failure } from "../notice";
import { amendRoute, type Route } from "../route";
import { SearchBox } from "../search-box";
import { LogPane, type Mode } from "./log-pane";

/** Long enough for the browser to have begun saving. */
const BLOB_LIFE = 60_000;

/** A plain link could not carry the token in a header. */
async function download(name: string): Promise<void> {
  const href = URL.createObjectURL(await (await send("download", { query: { name } })).blob());
  Object.assign(document.createElement("a"), { href, download: `${name}.log` }).click();
  setTimeout(() => URL.revokeObjectURL(href), BLOB_LIFE);
}

export function LogView({ route, isLabelled }: { route: Route & { view: "log" }; isLabelled: boolean }) {
  const { name, search } = route;
  const [mode, setMode] = useState<Mode>("following");
  const [saving, setSaving] = useState<{ isBusy?: boolean; error?: unknown }>({});
  useEffect(() => setMode("following"), [search]);
  const save = (): void => {
    setSaving({ isBusy: true });
    download(name).then(
      () => setSaving({}),
      (error: unknown) => setSaving({ error }),
    );
  };
  const isFollowing = mode === "following";
  return (
    <>
      <div class="toolbar">
        <SearchBox label="Search the log" value={search} onChange={(text) => amendRoute({ ...route, search: text })} />
        <button
          type="button"
          class={isFollowing ? "" : "primary"}
          onClick={() => setMode(isFollowing ? "paused" : "following")}
        >
          <Icon name={isFollowing ? "pause" : "play"} />
          <span>{isFollowing ? "Pause" : "Follow"}</span>
        </button>
        <button type="button" aria-disabled={saving.isBusy} onClick={() => saving.isBusy || save()}>
          <Icon name="download" />
          <span>Download</span>
        </button>
      </div>
      <Failure error={saving.error} />
      <LogPane key={search} name={name} search={search} isLabelled={isLabelled} mode={mode} setMode={setMode} />
    </>
  );
}
