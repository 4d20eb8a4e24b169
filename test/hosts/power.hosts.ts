import { expect, test } from "bun:test";
import { CPUS } from "../../.ci/debian";
import { blocksOf } from "../support/manual";
import { buildImage, emptyDisk } from "./image";
import { Machine } from "./machine";

/** How root sets each cron up, and starts it. */
const CRONS = {
  "Debian's cron": ["chgrp crontab /usr/bin/crontab $spool; chmod 2755 /usr/bin/crontab; chmod 1730 $spool", "cron"],
  "BusyBox's crond": [
    "rm /usr/bin/crontab /usr/sbin/cron; cp /bin/busybox /usr/bin/crontab; chmod 4755 /usr/bin/crontab",
    "busybox crond",
  ],
};

/** The home's name has a # in it, and /proc is hidden, as on a shared host. */
const setUp = (cron) => `mkdir -p /disk; mount -t ext4 /dev/vda /disk; mkdir -p '/disk/home/me#1' /disk/cron/crontabs
  mount --bind /disk/home /home; mount --bind /disk/cron /var/spool/cron; spool=/var/spool/cron/crontabs
  sed -i 's,/home/user,/home/me#1,' /etc/passwd; chown user:user '/home/me#1'; mount -o remount,hidepid=2 /proc; ${CRONS[cron][0]}`;

const SERVICES = {
  plain: "exec sleep 100001",
  daemon: "setsid sleep 100002 &",
};

const copies = async (machine) =>
  (await machine.sh("ps"))
    .match(/(?<=sleep 10000)\d/g)
    ?.sort()
    .join("");

for (const cpu of CPUS) {
  for (const library of ["glibc", "musl"]) {
    test.each(Object.keys(CRONS))(
      `${cpu.name}-${library} is installed by a user, loses power, and comes back through %s`,
      async (cron) => {
        const [image, disk] = [await buildImage(cpu, library), await emptyDisk()];
        await using first = await Machine.boot(image, { disk });
        await first.sh(setUp(cron));
        const [{ code: steps }] = blocksOf("docs/install.md", "Getting it");
        await first.asUser(`cp /release/* .; ${steps.replaceAll("x64-glibc", `${cpu.name}-${library}`)}`);
        expect(await first.asUser("cronmon install")).toContain("cronmon is running");
        for (const [name, line] of Object.entries(SERVICES))
          await first.asUser(`cronmon add ${name} -- sh -c '${line}'`);
        await first.asUser("cronmon add held -- sleep 100003; cronmon stop held; cronmon upgrade; sync");
        expect(await copies(first)).toBe("12");
        await first.cutPower();

        await using second = await Machine.boot(image, { disk });
        // Cron's minute then comes at once, beside its @reboot.
        await second.sh(`${setUp(cron)}; date -s "@$(($(date +%s) / 60 * 60 + 118))"; ${CRONS[cron][1]}`);
        await second.until(async () =>
          /cron's last tick came/.test((await second.asUser("cronmon doctor", "run")).out),
        );
        await second.until(async () => (await copies(second)) === "12");
        const events = await second.asUser("cronmon events -n all");
        expect(events.match(/started \(pid \d+ on/g).length).toBe(2);
        expect(events).toContain("the machine rebooted");
        expect(await second.asUser("cronmon doctor")).toContain("No problems found");
        const { pid } = JSON.parse(await second.asUser("cronmon status --json")).supervisor;
        await second.until(async () => (await second.sh(`cat /proc/${pid}/maps`)).includes(".node\n"));

        await second.asUser(`kill -9 ${pid}`);
        await second.until(
          async () => (await second.asUser("cronmon events -n all")).match(/daemon: went into/g).length === 3,
        );
        await second.until(async () => (await copies(second)) === "12");
        await second.asUser("cronmon down");
        expect(await copies(second)).toBeUndefined();
      },
    );
  }
}
