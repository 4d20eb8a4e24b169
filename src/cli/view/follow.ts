/** The loop behind `logs -f` and `events -f`. */
import { isHungUp } from "../../../native";
import { nextTurn, sleep } from "../../base/clock";

const POLL = 100;

/** Calls `printMore`, which returns whether it had anything, until the wall clock passes `until` or stdout closes. */
export async function follow(printMore: () => boolean, until = Infinity): Promise<void> {
  while (!isHungUp(1)) {
    const isOver = Date.now() > until + POLL;
    if (printMore()) await nextTurn();
    else if (isOver) return;
    else await sleep(POLL);
  }
}
