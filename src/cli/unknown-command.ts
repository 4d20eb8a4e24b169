import { didYouMean } from "../base/text";
import { type Catalog, UsageError } from "./command";

/** What people type who come from another supervisor. */
const HABITS = new Map([
  ["list", "status"],
  ["ps", "status"],
  ["tail", "logs"],
  ["monit", "top"],
  ["reload", "restart"],
  ["kill", "signal"],
  ["update", "upgrade"],
]);

export function unknownCommand({ commands }: Catalog, name: string): UsageError {
  if (/^(rm|remove|delete)$/.test(name)) {
    return new UsageError(
      'to remove a service, delete its file from the scripts folder; "cronmon status NAME" gives the path',
    );
  }
  return new UsageError(`unknown command "${name}"${didYouMean(HABITS.get(name) ?? name, commands.keys())}`);
}
