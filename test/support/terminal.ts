/** A real terminal, by tmux, with a shell that has printed its prompt. */
export async function openTerminal(box, shell = "sh") {
  const tmux = async (...words) => (await box.run(["tmux", "-S", "tmux.sock", "-f", "/dev/null", ...words])).out;
  await tmux("new", "-d", "-x", "100", "-y", "20", shell);
  const terminal = {
    tmux,
    keys: (...keys) => tmux("send-keys", ...keys),
    enter: (line) => tmux("send-keys", line, "Enter"),
    screen: (...flags) => tmux("capture-pane", "-p", ...flags),
    /** Waits for the screen to match, and resolves with it. */
    shows: (pattern) =>
      box.until(async () => {
        const screen = await terminal.screen();
        if (!pattern.test(screen)) throw new Error(`no ${pattern} in:\n${screen}`);
        return screen;
      }),
  };
  await terminal.shows(/\S/);
  return terminal;
}
