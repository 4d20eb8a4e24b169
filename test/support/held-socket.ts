/** A small server that takes its socket as it would from systemd. */
import { connect } from "node:net";

/** It answers with its replica's number and the status in the file `status`. With the file `deaf`, it accepts nothing. */
const SERVER = `import os, socket, time
assert os.environ["LISTEN_PID"] == str(os.getpid())
status = open("status").read() if os.path.exists("status") else "200"
if os.path.exists("deaf"): time.sleep(1000)
server = socket.socket(fileno=3)
while True:
    client, _ = server.accept()
    try:
        if client.recv(4096): client.sendall(f"HTTP/1.0 {status} X\\r\\nContent-Length: 1\\r\\n\\r\\n{os.environ.get('CRONMON_REPLICA', 0)}".encode())
    except OSError: pass
    client.close()
`;

export function server(box) {
  box.write("server.py", SERVER);
  return "exec python3 server.py";
}

export function isOpen(port, host = "127.0.0.1") {
  return new Promise((resolve) => {
    const socket = connect(port, host, () => resolve(Boolean(socket.destroy()))).on("error", () => resolve(false));
  });
}
