/** Suggests the command that was meant. */
import { didYouMean } from "../../base/text";
import { type Catalog, UsageError } from "./command";

/** What people type who come from another supervisor. */
const HABITS = new Map([
  ["list", "status"],
  ["ps", "status"],
  ["tail", "logs"],
  ["monit", "top"],
  ["remove", "rm"],
  ["delete", "rm"],
  ["fg", "attach"],
  ["kill", "signal"],
  ["update", "upgrade"],
]);

export function unknownCommand({ commands }: Catalog, name: string): UsageError {
  return new UsageError(`unknown command "${name}"${didYouMean(HABITS.get(name) ?? name, commands.keys())}`);
}
