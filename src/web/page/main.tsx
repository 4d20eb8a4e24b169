/** Starts the page. */
import { render } from "preact";
import { App } from "./app";
import { applyTheme } from "./shell/theme";
import { takeTokenFromAddress } from "./token";

takeTokenFromAddress();
applyTheme();
render(<App />, document.getElementById("app") ?? document.body);
