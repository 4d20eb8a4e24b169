/** What `bun build` is given, for this machine's binary and for a release's alike. */

export const COMPILER_FLAGS: readonly string[] = [
  "--compile",
  "--aot",
  "--trim",
  "--no-compile-autoload-dotenv",
  "--no-compile-autoload-bunfig",
];
