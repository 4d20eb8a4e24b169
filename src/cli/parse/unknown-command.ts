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

/** Commands of other supervisors that have no counterpart here, each with advice on what to do instead. */
const EQUIVALENTS = new Map([
  [
    "save",
    "there is nothing to save: each script in the scripts folder is started again after a reboot, once you have run: cronmon install",
  ],
  ["startup", "to have cronmon start at boot, run: cronmon install"],
  ["unstartup", "to keep cronmon from starting at boot, run: cronmon uninstall"],
  [
    "enable",
    'each executable script starts at boot, once you have run "cronmon install"; to start a service that you have stopped, run: cronmon start NAME',
  ],
  ["disable", "a service that you stop stays stopped after a reboot too: cronmon stop NAME"],
  [
    "daemon-reload",
    'cronmon notices a changed script by itself; "cronmon status" shows the result, and "cronmon check" finds mistakes',
  ],
  ["flush", "to empty a service's logs, run: cronmon logs NAME --clear"],
]);

export function unknownCommand({ commands }: Catalog, name: string): UsageError {
  const equivalent = EQUIVALENTS.get(name);
  if (equivalent) return new UsageError(`unknown command "${name}"; ${equivalent}`);
  return new UsageError(`unknown command "${name}"${didYouMean(HABITS.get(name) ?? name, commands.keys())}`);
}
