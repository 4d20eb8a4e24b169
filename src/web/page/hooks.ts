/** Keeps what a view shows up to date. */
import { useEffect, useRef, useState } from "preact/hooks";
import { poll } from "./api";

/** Renders again at each of these events of the window. */
export function useWindowEvents(...types: string[]): void {
  const [, setCount] = useState(0);
  useEffect(() => {
    const bump = (): void => setCount((count) => count + 1);
    for (const type of types) addEventListener(type, bump);
    return () => {
      for (const type of types) removeEventListener(type, bump);
    };
  }, types);
}

export interface Polled<T> {
  /** The last answer, which stays when a later request fails. */
  readonly data?: T | undefined;
  readonly error?: unknown;
}

interface Polling {
  readonly query?: Readonly<Record<string, string>>;
  /** In milliseconds. Without it, the question is asked only when `cue` changes. */
  readonly every?: number | undefined;
  /** When this changes, it asks at once. */
  readonly cue?: unknown;
}

/** A tab that is hidden asks nothing. */
export function usePolled<T>(route: string, { query, every, cue }: Polling): Polled<T> {
  const [result, setResult] = useState<Polled<T>>({});
  const asked = useRef(0);
  useEffect(() => {
    let timer: ReturnType<typeof setTimeout> | undefined;
    const ask = async (): Promise<void> => {
      clearTimeout(timer);
      if (document.hidden) return;
      const turn = ++asked.current;
      const next = await poll<T>(route, { query }).then(
        (data): Polled<T> => ({ data }),
        (error: unknown): Polled<T> => ({ error }),
      );
      if (turn !== asked.current) return;
      setResult(({ data }) => ({ data, ...next }));
      if (every !== undefined) timer = setTimeout(ask, every);
    };
    void ask();
    document.addEventListener("visibilitychange", ask);
    return () => {
      asked.current++;
      clearTimeout(timer);
      document.removeEventListener("visibilitychange", ask);
    };
  }, [route, JSON.stringify(query), every, cue]);
  return result;
}

/** "/" goes to this box, as on most sites. */
export function useSearchKey() {
  const box = useRef<HTMLInputElement>(null);
  useEffect(() => {
    const press = (event: KeyboardEvent): void => {
      if (event.key !== "/" || event.ctrlKey || event.metaKey || event.target instanceof HTMLInputElement) return;
      event.preventDefault();
      box.current?.focus();
    };
    addEventListener("keydown", press);
    return () => removeEventListener("keydown", press);
  }, []);
  return box;
}
