/** The scrolling pane of a log. It follows the end, and fetches older lines when the reader comes to the top. */
import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import type { Line, LogPage, LogQuery } from "../../protocol";
import { poll } from "../api";
import { Failure } from "../notice";
import { EMPTY_FEED, type Feed, withNewer, withOlder } from "./feed";
import { LogLine } from "./lines";

const REFRESH = 500;
/** In pixels. */
const NEAR_TOP = 300;
const NEAR_END = 40;

/** Scrolling up holds the log, and scrolling back down lets it go on. A pause by the button lasts until the next press. */
export type Mode = "following" | "scrolled" | "paused";

interface Props {
  readonly name: string;
  readonly search: string;
  readonly isLabelled: boolean;
  readonly mode: Mode;
  setMode(mode: Mode): void;
}

export function LogPane({ name, search, isLabelled, mode, setMode }: Props) {
  const [feed, setFeed] = useState<Feed>();
  const [error, setError] = useState<unknown>();
  const pane = useRef<HTMLDivElement>(null);
  const latestMode = useRef(mode);
  latestMode.current = mode;
  /** A line that is to stay where it is on the screen while others are put above it. */
  const anchor = useRef<{ line: HTMLElement; top: number }>(null);
  const lastTop = useRef(0);

  const noteScroll = (box: HTMLElement): void => {
    const isAtEnd = box.scrollHeight - box.scrollTop - box.clientHeight < NEAR_END;
    if (latestMode.current === "following" && !isAtEnd && box.scrollTop < lastTop.current) setMode("scrolled");
    if (latestMode.current === "scrolled" && isAtEnd) setMode("following");
    lastTop.current = box.scrollTop;
  };

  useEffect(() => {
    let [held, isOver]: [Feed | undefined, boolean] = [undefined, false];
    const ask = (query: Partial<LogQuery>) => poll<LogPage>("log", { body: { name, search, ...query } });
    const isFollowing = (): boolean => latestMode.current === "following";

    /** Resolves with whether to go on at once. */
    async function fetchMore(box: HTMLElement): Promise<boolean> {
      if (held?.older && box.scrollTop < NEAR_TOP) {
        held = withOlder(held, await ask({ before: held.older }));
        const line = box.querySelector<HTMLElement>(".log-line");
        anchor.current = line && { line, top: line.offsetTop };
        return true;
      }
      if (held && !isFollowing()) return false;
      const page = await ask({ after: held?.ends });
      if (!held || isFollowing()) held = withNewer(held ?? EMPTY_FEED, page);
      return false;
    }
    void (async () => {
      while (!isOver) {
        let isHurried = false;
        try {
          if (pane.current && !document.hidden) isHurried = await fetchMore(pane.current);
          // The browser tells of a scroll only at its next frame, and new lines would undo the scroll before then.
          if (pane.current && pane.current.scrollTop !== lastTop.current) noteScroll(pane.current);
          setFeed(held);
          setError(undefined);
        } catch (failure) {
          setError(failure);
        }
        await new Promise((resolve) => setTimeout(resolve, isHurried ? 0 : REFRESH));
      }
    })();
    return () => {
      isOver = true;
    };
  }, []);

  useLayoutEffect(() => {
    const box = pane.current;
    if (!box) return;
    if (mode === "following") box.scrollTop = box.scrollHeight;
    else if (anchor.current) box.scrollTop += anchor.current.line.offsetTop - anchor.current.top;
    anchor.current = null;
    lastTop.current = box.scrollTop;
  }, [feed, mode]);

  const onScroll = ({ currentTarget }: { currentTarget: HTMLElement }): void => noteScroll(currentTarget);
  const draw = ({ place, text }: Line) => (
    <LogLine
      key={place.join()}
      stamp={place[0]}
      text={text}
      label={isLabelled ? place[1] : undefined}
      search={search}
    />
  );
  const isEmpty = feed?.lines.length === 0 && feed.unfinished.length === 0;
  const top = feed?.older
    ? `Looking for older lines…`
    : isEmpty
      ? search
        ? "No line contains that text."
        : "Nothing has been printed yet."
      : "The log begins here.";
  return (
    <>
      <Failure error={error} />
      {/* biome-ignore lint/a11y/noNoninteractiveTabindex: the keyboard must be able to scroll it */}
      <div ref={pane} class="terminal log" role="log" aria-live="off" aria-label="Log" tabIndex={0} onScroll={onScroll}>
        <p class="edge">{feed ? top : "Loading…"}</p>
        {feed?.lines.map(draw)}
        {feed?.unfinished.map(draw)}
      </div>
      <p class="log-state muted">
        {mode !== "following"
          ? "Paused. New lines are not shown until you follow again."
          : feed?.isFlooded
            ? "Following. Lines come too fast to show them all. To read every line, pause and scroll up."
            : "Following."}
      </p>
    </>
  );
}
