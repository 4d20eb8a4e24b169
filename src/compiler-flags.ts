export const COMPILER_FLAGS: readonly string[] = [
  "--compile",
  "--aot",
  "--trim",
  "--no-compile-autoload-dotenv",
  "--no-compile-autoload-bunfig",
];
