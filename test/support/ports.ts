/** Below the range that the kernel hands out, so that no client's socket takes a port before its server does. */
let next = 20_000 + (process.pid % 100) * 100;

export function freePort() {
  for (;;) {
    try {
      Bun.listen({ hostname: "127.0.0.1", port: ++next, socket: { data() {} } }).stop(true);
      return next;
    } catch {}
  }
}

export async function answersHttp(port) {
  const response = await fetch(`http://127.0.0.1:${port}/`, { proxy: false, keepalive: false });
  await response.text();
  return true;
}
