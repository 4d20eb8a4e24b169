/** Holds the token, which comes in the link or is pasted, and tells the page when it changes. */
import { recall, remember } from "./storage";

export type Session = { readonly kind: "open"; readonly token: string } | { readonly kind: "closed" | "refused" };

const stored = (): Session => {
  const token = recall("token");
  return token === undefined ? { kind: "closed" } : { kind: "open", token };
};

let session = stored();

export const SESSION_EVENT = "cronmon-session";
export const currentSession = (): Session => session;

function change(next: Session): void {
  session = next;
  dispatchEvent(new Event(SESSION_EVENT));
}

/** Takes the token by itself, or the whole link. */
export function signIn(text: string): void {
  const token = text.trim().replace(/^.*token=/, "");
  // Anything else could not even be put into a header.
  if (!/^\w+$/.test(token)) change({ kind: "refused" });
  else {
    remember("token", token);
    change({ kind: "open", token });
  }
}

export function signOut(): void {
  remember("token", undefined);
  change({ kind: "closed" });
}

/** The answer may be to an old request, from before a new token was given here or in another tab. */
export function noteRefusal(token: string): void {
  if (recall("token") === token) remember("token", undefined);
  if (session.kind === "open" && session.token === token) change({ kind: "refused" });
}

export function takeTokenFromAddress(): void {
  const take = (): void => {
    const { hash } = location;
    if (!hash.startsWith("#token=")) return;
    history.replaceState(null, "", "#/");
    signIn(hash);
  };
  take();
  addEventListener("hashchange", take);
  addEventListener("storage", () => {
    const next = stored();
    if (next.kind === "open" || session.kind === "open") change(next);
  });
}
