import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { PROJECT } from "./box";

/** An npm registry on loopback that serves the packages in the project's node_modules. */
export function localRegistry() {
  return Bun.serve({
    hostname: "127.0.0.1",
    port: 0,
    fetch(request, server) {
      const [name, tarball] = decodeURIComponent(new URL(request.url).pathname.slice(1)).split("/-/");
      const folder = join(PROJECT, "node_modules", name);
      if (!existsSync(folder)) return new Response("{}", { status: 404 });
      if (tarball) {
        return new Response(Bun.spawn(["tar", "cz", "--transform=s,^\\.,package,", "."], { cwd: folder }).stdout);
      }
      const manifest = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
      const { version } = manifest;
      const dist = { tarball: `${server.url}${name}/-/package.tgz` };
      return Response.json({ name, "dist-tags": { latest: version }, versions: { [version]: { ...manifest, dist } } });
    },
  });
}
