/**
 * On a home that hosts share, a supervisor that was cut off may find that another host has taken over. From then on it
 * must write nothing there, and it may learn that at any write.
 */

let check = (): boolean => true;

export function setWriteCheck(holdsLock: () => boolean): void {
  check = holdsLock;
}

export const mayWrite = (): boolean => check();
