/** What the browser remembers for this page. Unlike a cookie, it is not shared with other ports, and is never sent. */
import { attempt } from "../../base/errors";

/** Two instances may stand behind one proxy, under different paths. */
const keyOf = (name: string): string => `cronmon ${name} ${location.pathname}`;

/** A browser may refuse all storage, and the page then only forgets. */
export const recall = (name: string): string | undefined =>
  attempt(() => localStorage.getItem(keyOf(name))) ?? undefined;

export function remember(name: string, value: string | undefined): void {
  attempt(() =>
    value === undefined ? localStorage.removeItem(keyOf(name)) : localStorage.setItem(keyOf(name), value),
  );
}
