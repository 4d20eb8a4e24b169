#!/bin/sh
//usr/bin/env true; exec bun --no-env-file --config=/dev/null "$0" "$@"
// The line above is a command to sh and a comment to Bun. It stands in for `env -S`, which BusyBox lacks.
import { run } from "./cli/run";

process.exit(await run(process.argv.slice(2)));
