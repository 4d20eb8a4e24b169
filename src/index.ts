/** All that the library exports. What is listed here can never be taken away. */

export type { JournalEntry, JournalEvent, Journaler } from "./journal/events";
export { decodeEvent, isGraceful } from "./journal/events";
export { FileJournal, type FileJournalOptions } from "./journal/file";
export { JournalLockedError } from "./journal/lock";
export { type PreviousState, readPreviousState } from "./journal/previous-state";
export { type JournalReader, readJournalBackward } from "./journal/reader";
export { HumanWriter, JsonLinesWriter, MultiWriter } from "./journal/writers";
export { Monitor, type MonitorOptions } from "./library/monitor";
export { Service, type ServiceOptions, type ServiceProcess } from "./library/service";
export { Watcher, type WatcherEvent, type WatcherOptions } from "./library/watcher";
