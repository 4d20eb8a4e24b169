/** For `cronmon --exit-with NAME`: tells when that service has ended for good, and with which code. */
import { within } from "../base/clock";
import { isSignal, signalNumber } from "../base/signals";
import { didYouMean } from "../base/text";
import { describeService } from "../service/describe";
import { blockerOf, isListed, stateOf } from "../service/queries";
import type { ServiceRecord } from "../service/record";
import type { Supervisor } from "../supervisor/supervisor";

/** While the script is being written, there may be no record to wait on, so check again this often. */
const LOOK_AGAIN = 1000;

interface Ending {
  readonly code: number;
  readonly message: string;
}

/** The exit code as a shell would give it. A failed run never gives 0, even if it exited with 0. */
function failureCode({ lastExit }: ServiceRecord): number {
  return isSignal(lastExit?.signal) ? 128 + signalNumber(lastExit.signal) : lastExit?.code || 1;
}

function endingOf(record: ServiceRecord): Ending | undefined {
  const { state, reason } = describeService(record, 0);
  const ending = (code: number): Ending => ({
    code,
    message: `${record.name} ${state === "failed" ? "has" : "is"} ${state} (${reason?.text})`,
  });
  if (state === "done") return ending(0);
  if (state === "failed") return ending(failureCode(record));
  if (state === "stopped") return ending(record.runs > 0 ? 0 : 1);
  if (state === "scheduled")
    return {
      code: 1,
      message: `${record.name} is a job, so it always has a next run; give --exit-with the name of a service that ends`,
    };
  const cannotStart =
    state === "waiting" && blockerOf(record)?.needs === "repair" && reason?.code !== "script-being-written";
  return state === "invalid" || state === "disabled" || cannotStart ? ending(1) : undefined;
}

/** Resolves with undefined if the supervisor stops first. */
export async function endOfService(
  supervisor: Supervisor,
  name: string,
  isFreshStart: boolean,
): Promise<Ending | undefined> {
  const { folder } = supervisor;

  // A stop or `max-restarts` may have ended the last container. The user is asking for the service again, so start it.
  const hasEndedBefore = (record: ServiceRecord): boolean =>
    record.runs === 0 && !record.isImported && ["failed", "stopped"].includes(stateOf(record));
  for (const one of isFreshStart ? new Set([name, ...supervisor.replicas.standingFor(name)]) : []) {
    const record = supervisor.recordOf(one);
    if (record && hasEndedBefore(record)) supervisor.driverOf(one).send({ type: "start", addsNoRun: true });
  }
  while (!supervisor.isStopping) {
    const drivers = supervisor.replicas.standingFor(name).flatMap((one) => supervisor.services.get(one) ?? []);
    if (!folder.isSettling(name)) {
      if (!drivers.some(({ record }) => isListed(record)))
        return { code: 1, message: `there is no service named "${name}"${didYouMean(name, folder.scripts.keys())}` };
      const endings = drivers.map(({ record }) => endingOf(record));
      if (endings.every(Boolean)) return endings.find((ending) => ending?.code) ?? endings[0];
    }
    const change = Promise.race(drivers.map((driver) => driver.nextChange()));
    await (folder.isSettling(name) ? within(LOOK_AGAIN, change) : change);
  }
  return undefined;
}
