/** Drives the Chromium that is on the PATH. */
import { chromium } from "playwright-core";

export const PHONE = { width: 360, height: 740 };
export const DESKTOP = { width: 1200, height: 800 };

export function launchBrowser() {
  const executablePath = Bun.which("chromium") ?? Bun.which("chromium-browser");
  if (!executablePath) throw new Error("there is no chromium on the PATH; test/install-programs installs it");
  return chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic", "--no-proxy-server"] });
}

/** A tab with a storage of its own. `complaints` gathers its exceptions, and what its security policy has refused. */
export async function openTab(browser, link, options = {}) {
  const context = await browser.newContext({ viewport: DESKTOP, locale: "en-GB", timezoneId: "UTC", ...options });
  context.setDefaultTimeout(Number(process.env.PATIENCE ?? 30_000));
  const page = await context.newPage();
  const [complaints, requests] = [[], []];
  page.on("pageerror", (error) => complaints.push(error.message));
  page.on(
    "console",
    (message) => /Content.Security.Policy|Trusted/i.test(message.text()) && complaints.push(message.text()),
  );
  page.on("request", (request) => requests.push(request.url()));
  await page.goto(link);
  return {
    page,
    complaints,
    requests,
    go: (hash) => page.goto(page.url().replace(/#.*|$/, hash)),
    sees: (text, where = "main") => page.locator(where).getByText(text).first().waitFor(),
    press: (name) => page.getByRole("button", { name, exact: true }).click(),
    [Symbol.asyncDispose]: () => context.close(),
  };
}
