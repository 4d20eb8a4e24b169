import { instanceFlags } from "../../base/instance";
import { selfCommand } from "../../base/self";
import { runsFromPassingPlace } from "../../cron/lasting-command";
import { cronLines } from "../../cron/lines";
import { defineCommand } from "../command";
import { complain, print } from "../output";

export const cron = defineCommand({
  description: "Print the crontab lines, to paste in by hand",
  run({ instance }) {
    print(...cronLines([...selfCommand(), "tick", ...instanceFlags(instance)]));
    if (runsFromPassingPlace()) {
      complain('cronmon: this copy is in a cache or temp folder and may vanish; "cronmon install" makes a lasting one');
    }
    return 0;
  },
});
