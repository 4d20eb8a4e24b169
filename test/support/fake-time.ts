/** A wall clock for one supervisor that the test can step, by libfaketime. The monotonic clock is left alone. */
export async function fakeTime(box, start = "+0") {
  const library = (await box.sh("ls /usr/lib/*/faketime/libfaketimeMT.so.1")).trim();
  const set = (offset) => box.write("faketime", `${offset}\n`);
  const env = {
    LD_PRELOAD: library,
    FAKETIME_TIMESTAMP_FILE: set(start),
    FAKETIME_NO_CACHE: "1",
    FAKETIME_DONT_FAKE_MONOTONIC: "1",
    FAKETIME_DISABLE_SHM: "1",
    NO_FAKE_STAT: "1",
  };
  box.write(`${box.scripts}/.env`, "LD_PRELOAD=\n");
  return {
    command: ["env", ...Object.entries(env).map((pair) => pair.join("=")), box.binary],
    set,
    /** Steps the clock so that it now shows `time`. */
    show(time) {
      const seconds = Math.round((Date.parse(time) - Date.now()) / 1000);
      set(seconds < 0 ? seconds : `+${seconds}`);
    },
  };
}
