/** Bodies of scripts that many scenarios use. */

export const STUBBORN = "trap '' TERM\necho $$ > stubborn.pid\nexec sleep 1000";

/** A line that notes a clash if another copy, or anything left of one, still holds the lock. */
export const takesLock = (name) => `exec 9> ${name}.lock; flock -n 9 || echo "${name} $$" >> clashes`;

export const httpServer = (port) => `python3 -m http.server ${port} --bind 127.0.0.1`;

export const redisServer = (port) => `redis-server --port ${port} --bind 127.0.0.1 --save ''`;

export const untilFile = (name) => `until [ -e ${name} ]; do sleep 0.05; done`;
