/** `web`, which serves the page, or prints the link that opens it. */
import { resolve } from "node:path";
import { sleep } from "../../base/clock";
import { expandTilde, type Instance } from "../../instance/instance";
import { hostAndPort, parseAddress } from "../../script/addresses";
import { isBeyondLoopback, servedAddresses, urlOf } from "../../web/server/addresses";
import type { WebOptions } from "../../web/server/server";
import { replaceToken, requireToken } from "../../web/server/token";
import { defineCommand, flagValue, UsageError } from "../parse/command";
import { withLiveFolder } from "../supervisor/status-source";
import { complain, print, say } from "../view/output";
import { isTerminal } from "../view/terminal";

/** For a server that was started a moment ago. */
const START_TIME = 2000;

const linkTo = (address: string, token: string): string => `${urlOf(address)}#token=${token}`;

function addressOf(text: string): string {
  const address = flagValue("--listen", () => parseAddress(text));
  return hostAndPort(address) ? address : resolve(expandTilde(address));
}

async function printLinks(instance: Instance): Promise<void> {
  const giveUp = performance.now() + START_TIME;
  while (servedAddresses(instance).length === 0 && performance.now() < giveUp) await sleep(50);
  const addresses = servedAddresses(instance);
  if (addresses.length === 0)
    throw new Error('the page is not being served; to run it as a service, run "cronmon add dashboard -- cronmon web"');
  for (const address of addresses) {
    print(linkTo(address, requireToken(instance)));
    if (!hostAndPort(address))
      complain(`The page is on the socket ${address}, so put the address of your proxy or tunnel in front of the "#".`);
  }
}

async function serve(instance: Instance, options: WebOptions): Promise<void> {
  requireToken(instance);
  const ended = new Promise((end) => {
    for (const signal of ["SIGTERM", "SIGINT"]) process.on(signal, end);
  });
  using server = (await import("../../web/server/server")).serveWeb(await withLiveFolder(instance), options);
  const { address, lostPort } = server;
  if (lostPort !== undefined)
    complain(`cronmon: another program has taken port ${lostPort}, so the page has a new port and a new token`);
  if (isBeyondLoopback(address))
    complain(
      `cronmon: warning: other machines can reach ${address}, and there is no TLS, so the token and the logs cross the network unencrypted; use an SSH tunnel, or a proxy with TLS`,
    );
  const place = hostAndPort(address) ? `at ${urlOf(address)}` : `on the socket ${address}`;
  say(`Serving the page${options.isReadOnly ? ", read-only," : ""} ${place}`);
  // The terminal of a service with a console leads into its log.
  const isPersonThere = isTerminal && (await import("../../process/mark")).readMark(process.pid) === undefined;
  if (isPersonThere && hostAndPort(address))
    print("Open this link, and keep it secret:", `  ${linkTo(address, requireToken(instance))}`);
  else say('"cronmon web --url" prints the link that opens it');
  await ended;
}

export const web = defineCommand({
  description: "Serve a web page that shows and controls the services",
  usage: "[--listen ADDRESS] [--read-only] | --url | --new-token",
  remarks: [
    "The page shows nothing without its token, which is part of the link that --url prints. It listens on 127.0.0.1, on port 7466 or else a free one.",
  ],
  examples: ["cronmon add dashboard -- cronmon web", "cronmon web --url"],
  args: {
    listen: { type: "string", valueHint: "ADDRESS", description: "[HOST:]PORT, or the path of a Unix socket" },
    "read-only": { type: "boolean", description: "Refuse to start, stop or restart anything" },
    url: { type: "boolean", description: "Print the link to the running page, and exit" },
    "new-token": { type: "boolean", description: "Replace the token, cut off open tabs, and exit" },
  },
  async run({ instance, args }) {
    const isReadOnly = Boolean(args["read-only"]);
    if (!args.url && !args["new-token"]) {
      await serve(instance, { address: args.listen === undefined ? undefined : addressOf(args.listen), isReadOnly });
      return 0;
    }
    if (args.listen !== undefined || isReadOnly)
      throw new UsageError(
        `--${args.url ? "url" : "new-token"} does not serve the page, so you cannot use it together with --listen or --read-only`,
      );
    if (args["new-token"]) replaceToken(instance);
    if (args.url) await printLinks(instance);
    else
      say(
        'The token is replaced, so pages that are already open no longer work; "cronmon web --url" prints the new link',
      );
    return 0;
  },
});
