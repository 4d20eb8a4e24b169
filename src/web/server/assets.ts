/** The page's own files: built into the binary, or else bundled when the server starts. */
import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, extname, join } from "node:path";
import page from "../page/index.html";

const TYPES: Readonly<Record<string, string>> = {
  ".html": "text/html; charset=utf-8",
  ".js": "text/javascript; charset=utf-8",
  ".css": "text/css; charset=utf-8",
  ".svg": "image/svg+xml",
};

export interface Asset {
  readonly type: string;
  readonly text: string;
}

function read(path: string): [route: string, Asset] {
  const [type, text] = [TYPES[extname(path)] ?? "text/plain", readFileSync(path, "utf8")];
  if (extname(path) !== ".html") return [`/${basename(path)}`, { type, text }];
  // Relative links work under whatever sub-path a proxy gives the page.
  return ["/", { type, text: text.replace(/ (href|src)="\//g, ' $1="./') }];
}

/** A child does it, since naming `Bun.build` would put the whole bundler into the binary. */
function bundle(): Map<string, Asset> {
  const folder = mkdtempSync(join(tmpdir(), "cronmon-page-"));
  try {
    const build = Bun.spawnSync([process.execPath, "build", "--minify", page.index, "--outdir", folder], {
      cwd: folder,
    });
    if (!build.success) throw new Error(`cannot bundle the page: ${build.stderr.toString().trim()}`);
    return new Map(readdirSync(folder).map((file) => read(join(folder, file))));
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

/** By their routes. `Bun.serve` could serve the import itself, but not with the headers that protect it. */
export const loadAssets = (): ReadonlyMap<string, Asset> =>
  page.files ? new Map(page.files.map(({ path }) => read(path))) : bundle();
