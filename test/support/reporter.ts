/** A program that writes down its arguments, folder, variables and umask, and then the signal that stops it. */
const REPORTER = `#!/usr/bin/python3
import json, os, signal, sys
path = os.path.join(os.environ["REPORTS"], sys.argv[1])
def save(**more):
    variables = {name: value for name, value in os.environ.items() if name.startswith("T_") or name.endswith(("_DIRECTORY", "PORT"))}
    with open(path + ".new", "w") as file:
        json.dump(dict(args=sys.argv[2:], cwd=os.getcwd(), env=variables, umask=mask, **more), file)
    os.rename(path + ".new", path)
def stop(number, _):
    save(signal=signal.Signals(number).name)
    os._exit(0)
mask = os.umask(0o22)
for name in "HUP INT QUIT TERM USR1 USR2".split():
    signal.signal(getattr(signal, "SIG" + name), stop)
save()
while "once" not in sys.argv[1]:
    signal.pause()
`;

/** Its first argument names its report. */
export async function installReporter(box) {
  await box.sh("mkdir reports 'app dir'");
  box.env.REPORTS = box.path("reports");
  return {
    path: box.write("bin/report.py", REPORTER, 0o755),
    started: (name) => box.until(() => JSON.parse(box.read(`reports/${name}`))),
    /** Also clears the report. */
    async stopped(name) {
      const report = await box.until(() => [JSON.parse(box.read(`reports/${name}`))].find(({ signal }) => signal));
      await box.sh(`rm -f reports/${name}`);
      return report;
    },
  };
}
