import { isHungUp } from "../../native";
import { nextTurn, sleep } from "../base/clock";

const POLL = 100;

/** Calls `printMore`, which says whether there was anything, until the process is interrupted or its reader has gone. */
export async function follow(printMore: () => boolean): Promise<void> {
  while (!isHungUp(1)) await (printMore() ? nextTurn() : sleep(POLL));
}
