import type { Journaler } from "../journal/events";
import type { Keeper } from "../process/keeper";
import type { CleanCopies } from "../scripts/clean-copies";
import type { Notifier } from "./notifier";
import type { Stores } from "./stores";

/** What the services of one supervisor share. */
export interface Context {
  readonly scripts: string;
  /** Without a folder for logs, services print where the supervisor does. */
  readonly logs: string | undefined;
  readonly journal: Journaler;
  readonly keeper: Keeper;
  readonly stores: Stores;
  readonly copies: CleanCopies;
  readonly notifier: Notifier;
}
