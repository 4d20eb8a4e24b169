/** Light or dark: as the system has it, until the reader chooses the other. */
import { recall, remember } from "../storage";

export type Theme = "light" | "dark";

export const THEME_EVENT = "cronmon-theme";

const systemIsDark = matchMedia("(prefers-color-scheme: dark)");
const systemTheme = (): Theme => (systemIsDark.matches ? "dark" : "light");

let chosen = recall("theme");

export const currentTheme = (): Theme => (chosen === "light" || chosen === "dark" ? chosen : systemTheme());

export function applyTheme(): void {
  document.documentElement.dataset.theme = currentTheme();
  dispatchEvent(new Event(THEME_EVENT));
  systemIsDark.addEventListener("change", applyTheme);
}

/** To choose the system's own theme is to follow the system again. */
export function chooseTheme(theme: Theme): void {
  chosen = theme === systemTheme() ? undefined : theme;
  remember("theme", chosen);
  applyTheme();
}
