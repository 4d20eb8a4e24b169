/** The web page in real Chromium, against the compiled binary. The tests share one browser. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { source as axe } from "axe-core";
import type { Browser } from "playwright-core";
import { Box, PROJECT } from "../support/box";
import { launchBrowser, openTab, PHONE } from "../support/browser";
import { blocksOf } from "../support/manual";
import { answersHttp, freePort } from "../support/ports";
import { sendSignal } from "../support/processes";
import { localRegistry } from "../support/registry";
import { clientOf, serveWeb } from "../support/web";

let browser: Browser;
beforeAll(async () => {
  browser = await launchBrowser();
}, 120_000);
afterAll(() => browser.close());

/** Supervises what is in the box, and opens the page at this view. */
async function visit(box, hash = "#/", { flags, ...options } = {}) {
  await box.supervise();
  const web = await serveWeb(box, { flags });
  const tab = await openTab(browser, web.link, options);
  await tab.sees("Services");
  await tab.go(hash);
  return { ...tab, web };
}

const namesIn = (page) => page.locator("tbody .name").allTextContents();
const linesIn = (page) => page.locator(".log-line > span").allTextContents();
const comesTo = (box, read, expected) =>
  box.until(async () => {
    const value = await read();
    if (!Bun.deepEquals(value, expected)) throw new Error(JSON.stringify(value).slice(0, 500));
    return true;
  });

test.concurrent("nothing shows without the token, and the token is remembered until it is replaced", async () => {
  await using box = new Box();
  box.script("private");
  await box.supervise();
  const web = await serveWeb(box);
  await using tab = await openTab(browser, web.url);
  const { page } = tab;
  await tab.sees("This page needs its token");
  await page.getByLabel("Link or token").fill("0".repeat(64));
  await tab.press("Sign in");
  await tab.sees("That token is wrong");
  expect(await page.content()).not.toContain("private");

  await page.goto(web.link);
  await tab.sees("private");
  expect(page.url()).toBe(`${web.url}#/`);
  await page.reload();
  await tab.sees("private");
  expect(await page.context().cookies()).toEqual([]);
  expect(tab.requests.filter((url) => !url.startsWith(web.url) || url.includes(web.token))).toEqual([]);

  const link = (await box.cli("web", "--new-token", "--url")).out;
  await tab.sees("it has been replaced");
  expect(await page.content()).not.toContain("private");
  await page.getByLabel("Link or token").fill(link.trim());
  await tab.press("Sign in");
  await tab.sees("private");
  await tab.press("Sign out");
  await page.reload();
  await tab.sees("This page needs its token");
});

test.concurrent("a crash comes to the top with no reload, the box filters, and banners say what is down", async () => {
  await using box = new Box();
  box.script("api", "exec sleep 1000", "replicas = 2");
  box.script("zebra", "exec sleep 1000", "restart = never");
  await using tab = await visit(box);
  const { page, web } = tab;
  await comesTo(box, () => namesIn(page), ["api", "api@1", "api@2", "zebra"]);
  sendSignal(await box.running("zebra"), "SIGKILL");
  await comesTo(box, () => namesIn(page), ["zebra", "api", "api@1", "api@2"]);
  expect(await page.locator("tbody").first().textContent()).toMatch(/SIGKILL.*failed/);
  await box.until(async () => (await page.locator(".spark.memory .line").first().getAttribute("d")).includes("L"));

  await page.keyboard.press("/");
  await page.keyboard.type("api@2");
  await comesTo(box, () => namesIn(page), ["api", "api@1", "api@2"]);
  expect(page.url()).toEndWith("#/?filter=api%402");
  await page.getByLabel("Filter services").fill("sigkill");
  await comesTo(box, () => namesIn(page), ["zebra"]);
  await page.getByLabel("Filter services").fill("running");
  await comesTo(box, () => namesIn(page), ["api", "api@1", "api@2"]);
  await tab.go("#/");
  await page.getByRole("link", { name: "2 Up" }).click();
  await comesTo(box, () => namesIn(page), ["api", "api@1", "api@2"]);

  await box.cli("down");
  await tab.sees("The supervisor is down");
  await box.cli("up");
  await comesTo(box, () => page.getByRole("alert").textContent(), "");
  await web.server.stop();
  await tab.sees("The page has lost its connection");
  await serveWeb(box, { port: web.port });
  await comesTo(box, () => page.getByRole("alert").textContent(), "");
  expect(tab.requests.filter((url) => url === web.url)).toHaveLength(1);

  // Only a server with other code has the tab load that.
  const overview = await web.get("api/services");
  await page.route("**/api/services", (route) => route.fulfill({ json: { ...overview, build: "newer" } }));
  await box.until(() => tab.requests.filter((url) => url === web.url).length === 2);
});

test.concurrent("each button does its work, by keyboard too, and a start that fails shows why", async () => {
  await using box = new Box();
  const body = "[ -e broken ] && echo no database && exit 3; trap 'touch reloaded' HUP; while :; do sleep 0.1; done";
  box.script("app", body, "reload = HUP");
  await using tab = await visit(box);
  const { page } = tab;
  const first = await box.running("app");
  const enter = async (text) => {
    await box.until(async () => {
      await page.keyboard.press("Tab");
      return page.evaluate((wanted) => document.activeElement.textContent === wanted, text);
    });
    await page.keyboard.press("Enter");
  };
  await enter("app");
  await enter("Restart");
  await tab.sees("app: running", ".reports");
  expect((await box.status("app")).pid).not.toBe(first);
  await tab.sees("a restart was requested", ".events");
  await page.getByRole("img", { name: /^Memory over time: highest .*starts marked: [12]/ }).waitFor();
  await tab.press("Reload");
  await tab.sees("app: reloaded", ".reports");
  expect(box.has("reloaded")).toBe(true);
  await tab.press("Stop");
  await tab.sees("app: stopped", ".reports");
  expect((await box.status("app")).state).toBe("stopped");
  box.write("broken", "");
  await tab.press("Start");
  await tab.sees("failed to start: exited with code 3", ".reports");
  await tab.sees("no database", ".reports");
  expect(tab.complaints).toEqual([]);
});

test.concurrent("a job runs now, Start only resumes it, and a failed run's output opens", async () => {
  await using box = new Box();
  box.script(
    "job",
    'echo >> runs; echo "try $(wc -l < runs)"; [ $(wc -l < runs) != 1 ] && sleep 0.2',
    "schedule = @yearly",
  );
  await using tab = await visit(box, "#/service/job");
  const { page } = tab;
  await tab.press("Run now");
  await tab.sees("job: failed", ".reports");
  await tab.press("Run now");
  await page.getByRole("link", { name: /^Run 2: success/ }).waitFor();
  expect(await page.locator(".buttons button").allTextContents()).toEqual(["Run now", "Start", "Stop"]);
  const [one, two] = (await tab.web.get("api/runs?name=job")).map(({ duration_seconds }) => duration_seconds);
  const [first, second] = await page
    .locator(".bar")
    .evaluateAll((bars) => bars.map((bar) => Number.parseFloat(bar.style.height)));
  expect(Math.sign(second - first)).toBe(Math.sign(two - one));
  await page.getByRole("link", { name: /^Run 1: failure/ }).click();
  await comesTo(box, () => linesIn(page), ["try 1"]);
  await page.reload();
  await comesTo(box, () => linesIn(page), ["try 1"]);
  await tab.press("Stop");
  await box.reaches("job", "stopped");
  await tab.press("Start");
  await tab.sees("job: scheduled", ".reports");
  expect(box.lines("runs")).toHaveLength(2);
});

test.concurrent("a rolling restart shows its progress, and that it has halted", async () => {
  await using box = new Box();
  box.script(
    "site",
    "[ -e broken ] && exit 1; exec sleep 1000",
    "replicas = 2",
    "ready = exec test -e go$CRONMON_REPLICA",
  );
  await box.sh("touch go1 go2");
  await using tab = await visit(box, "#/service/site");
  await box.cli("wait", "site");
  await box.sh("rm go1 go2");
  await tab.press("Restart");
  await tab.sees("replacing site@1 (1 of 2)");
  box.write("go1", "");
  await tab.sees("replacing site@2 (2 of 2)");
  box.write("go2", "");
  await tab.sees("site@2: running", ".reports");
  await box.sh("rm go1; touch broken");
  await tab.press("Restart");
  await tab.sees("has halted, with 1 of 2 replicas on the old code");
});

test.concurrent("names, reasons and output stay text", async () => {
  await using box = new Box();
  const [name, markup] = ["<img src=x>", "<img src=y onerror=alert(1)>"];
  box.script(name, `echo '${markup}'; exit 1`, "restart = never");
  box.script("invalid", "exec sleep 1000", `cwd = /${markup}`);
  await using tab = await visit(box);
  const { page } = tab;
  const images = () => page.locator("img").count();
  await tab.sees(markup);
  expect(await images()).toBe(0);
  await page.getByRole("link", { name }).click();
  await tab.press("Start");
  await tab.sees(markup, ".reports");
  await page.getByRole("link", { name: /^Run 1/ }).click();
  await tab.sees(markup, ".run");
  expect(await images()).toBe(0);
  await page.getByRole("link", { name: "Log", exact: true }).click();
  await tab.sees(markup, ".log");
  expect(await page.locator("h1").textContent()).toBe(name);
  expect(await images()).toBe(0);
  expect(tab.complaints).toEqual([]);
});

test.concurrent("a log follows, pauses, scrolls back, is searched and downloads, and rests in a hidden tab", async () => {
  await using box = new Box();
  box.write("feed", `${Array.from({ length: 1200 }, (_, index) => `line ${index + 1}\n`).join("")}`);
  box.script("a", "exec tail -n +1 -f feed");
  await using tab = await visit(box);
  const { page } = tab;
  await box.until(() => box.log("a").length === 1200);
  await tab.go("#/service/a/log");
  await tab.sees("line 1200");
  expect(await linesIn(page)).toHaveLength(500);
  await box.sh("printf '\\033[31mred alert\\033[0m\\n' >> feed");
  expect(await page.getByText("red alert").evaluate((span) => getComputedStyle(span).color)).toBe("rgb(255, 133, 133)");

  const twoRefreshes = async () => {
    for (const _ of [1, 2]) await page.waitForResponse("**/api/services");
  };
  await tab.press("Pause");
  await tab.sees("Paused");
  await box.sh("echo later >> feed");
  await box.until(() => box.log("a").includes("later"));
  await twoRefreshes();
  expect(await linesIn(page)).not.toContain("later");
  await tab.press("Follow");
  await tab.sees("later");

  const scrollToTop = () => page.getByRole("log").evaluate((pane) => pane.scrollTo(0, 0));
  // New lines can arrive before the browser tells the page of a scroll. Here it never tells of the first one.
  await page.evaluate(() =>
    addEventListener("scroll", (event) => event.stopPropagation(), { capture: true, once: true }),
  );
  await scrollToTop();
  await tab.sees("line 201");
  await tab.sees("Paused");
  // The line that was at the top has stayed there.
  const offset = (await page.getByText("line 701").boundingBox()).y - (await page.getByRole("log").boundingBox()).y;
  expect(Math.abs(offset)).toBeLessThan(60);
  await scrollToTop();
  await comesTo(box, () => linesIn(page), box.log("a").map(Bun.stripANSI));

  await page.getByLabel("Search the log").fill("ne 120");
  await comesTo(box, () => linesIn(page), ["line 120", "line 1200"]);
  expect(await page.locator("mark").allTextContents()).toEqual(["ne 120", "ne 120"]);

  const [download] = await Promise.all([page.waitForEvent("download"), tab.press("Download")]);
  expect(download.suggestedFilename()).toBe("a.log");
  expect(readFileSync(await download.path(), "utf8")).toBe(box.read(box.logPath("a")));

  await page.clock.install();
  await page.reload();
  await tab.sees("line 1200");
  const asked = await page.evaluateHandle(() => {
    const urls = [];
    Object.defineProperty(document, "hidden", { value: true });
    window.fetch = (url) => new Promise(() => urls.push(url));
    return urls;
  });
  await page.clock.runFor(60_000);
  expect(await asked.jsonValue()).toEqual([]);
});

test.concurrent("in a flood the tab keeps to the newest lines, and its buttons work", async () => {
  await using box = new Box();
  box.script("flood", "while :; do seq 20000; sleep 0.1; done");
  await using tab = await visit(box, "#/service/flood/log");
  await tab.sees("Lines come too fast");
  expect((await linesIn(tab.page)).length).toBeLessThanOrEqual(3001);
  await tab.press("Stop");
  await tab.sees("flood: stopped", ".reports");
});

test.concurrent("a long list comes in parts, and the filter sees all of it", async () => {
  await using box = new Box();
  for (let index = 1; index <= 150; index++) box.write(join(box.scripts, `s${index}`), "#!/bin/sh\n");
  await using tab = await visit(box);
  await tab.sees("Show more");
  await box.until(async () => {
    await tab.page.keyboard.press("End");
    return (await namesIn(tab.page)).at(-1) === "s150";
  });
  await tab.go("#/?filter=s149");
  await tab.page.reload();
  await comesTo(box, () => namesIn(tab.page), ["s149"]);
});

test.concurrent("axe finds nothing serious in any view or theme, and none is wider than a phone", async () => {
  await using box = new Box();
  box.script(
    "site",
    "printf '\\033[30mblack \\033[38;5;17mnavy \\033[44mon blue\\n'; exec sleep 1000",
    "replicas = 2",
    "reload = HUP",
  );
  box.script(`job-${"long".repeat(20)}`, "exit 0", "schedule = @yearly");
  box.script("broken", "echo no; exit 1", "restart = never");
  await using tab = await visit(box, "#/", { colorScheme: "dark" });
  const { page } = tab;
  const theme = () => page.evaluate(() => getComputedStyle(document.documentElement).colorScheme);
  const views = {
    "#/": ".troubled",
    "#/service/site": ".plot canvas",
    "#/service/broken/run/1": ".run .log-line",
    "#/service/site/log": ".log .log-line",
  };
  const findings = [];
  const examine = async (view) => {
    await page.evaluate(`window.axe || void function () { ${axe} }.call(window)`);
    const { violations } = await page.evaluate(() => window.axe.run({ resultTypes: ["violations"], preload: false }));
    for (const { id, impact, nodes } of violations)
      if (["serious", "critical"].includes(impact)) findings.push(`${view}: ${id} at ${nodes[0].target}`);
    if (await page.evaluate(() => document.documentElement.scrollWidth > innerWidth))
      findings.push(`${view}: too wide`);
  };
  const examineAll = async () => {
    for (const [hash, last] of Object.entries(views)) {
      await tab.go(hash);
      await page.locator(last).first().waitFor();
      await examine(hash);
    }
  };
  expect(await theme()).toBe("dark");
  await examineAll();
  await tab.press("Use the light theme");
  await page.setViewportSize(PHONE);
  await page.reload();
  expect(await theme()).toBe("light");
  await examineAll();
  await tab.press("Sign out");
  await examine("signed out");
  expect(findings).toEqual([]);
});

test.concurrent("a read-only page has no buttons, and a page asks before it stops itself", async () => {
  await using box = new Box();
  const port = freePort();
  box.script("dashboard", `exec cronmon web --listen ${port}`);
  await using tab = await visit(box, "#/service/dashboard", { flags: ["--read-only"] });
  const { page } = tab;
  await tab.sees("Events");
  expect(await page.getByRole("button", { name: /^(Start|Stop|Restart)$/ }).count()).toBe(0);

  await box.until(() => answersHttp(port));
  await page.goto(clientOf(box, `http://127.0.0.1:${port}/`).link);
  await page.getByRole("link", { name: "dashboard" }).click();
  const questions = [];
  page.on("dialog", (dialog) => (questions.push(dialog.message()) === 1 ? dialog.dismiss() : dialog.accept()));
  await tab.press("Stop");
  expect(questions).toEqual([expect.stringContaining("serves the page")]);
  expect((await box.status("dashboard")).state).toBe("running");
  await tab.press("Stop");
  await box.reaches("dashboard", "stopped");
});

test.concurrent("it works behind nginx, under a sub-path and a password, as the manual has it", async () => {
  await using box = new Box();
  box.script("a", "echo hello; exec sleep 1000");
  await box.supervise();
  const [web, port] = [await serveWeb(box), freePort()];
  const { code } = blocksOf("docs/web.md").find(({ language }) => language === "nginx");
  const folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    .map((name) => `${name}_temp_path tmp;`)
    .join(" ");
  box.write("htpasswd", "me:{PLAIN}secret\n");
  box.write(
    "nginx.conf",
    `daemon off; pid nginx.pid; events {}
    http { access_log off; ${folders} server { listen 127.0.0.1:${port}; ${code.replace("7466", web.port)} } }`,
  );
  box.spawn(["nginx", "-p", box.home, "-e", "stderr", "-c", "nginx.conf"]);
  await box.until(() => answersHttp(port));
  const base = `http://127.0.0.1:${port}/cronmon`;
  expect((await clientOf(box, `${base}/`).send("api/services")).status).toBe(401);

  await using tab = await openTab(browser, `${base}#token=${web.token}`, {
    httpCredentials: { username: "me", password: "secret" },
  });
  await tab.page.getByRole("link", { name: "a", exact: true }).click();
  await tab.press("Restart");
  await tab.sees("a: running", ".reports");
  await tab.go("#/service/a/log");
  await comesTo(box, () => linesIn(tab.page), ["hello", "hello"]);
  expect(tab.requests.filter((url) => !url.startsWith(base))).toEqual([]);
  await web.server.stop();
  await tab.sees("The page has lost its connection");
});

test.concurrent("it works from the packed tarball, which runs the source", async () => {
  using registry = localRegistry();
  await using box = new Box();
  box.script("a");
  await box.supervise();
  box.write(".npmrc", `registry=${registry.url}\n`);
  await box.sh(`cp ${process.execPath} ~/bin/bun; bun pm pack --quiet --ignore-scripts --filename ~/cronmon.tgz`, {
    cwd: PROJECT,
    keepsRoot: true,
  });
  await box.sh("bun add --global --silent ~/cronmon.tgz");
  const web = await serveWeb(box, { command: [box.path(".bun/bin/cronmon")] });
  await using tab = await openTab(browser, web.link);
  await tab.page.getByRole("link", { name: "a", exact: true }).click();
  await tab.page.locator(".plot canvas").first().waitFor();
  expect(tab.complaints).toEqual([]);
});
