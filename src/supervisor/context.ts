import type { Journaler } from "../journal/events";
import type { ProcessTracker } from "../process/tracker";
import type { CleanCopies } from "../script/clean-copies";
import type { Notifier } from "./notifier";
import type { Stores } from "./store";

/** What the services of one supervisor share. */
export interface Context {
  readonly scripts: string;
  /** Without a folder for logs, services print where the supervisor does. */
  readonly logs: string | undefined;
  readonly journal: Journaler;
  readonly tracker: ProcessTracker;
  readonly stores: Stores;
  readonly copies: CleanCopies;
  readonly notifier: Notifier;
}
