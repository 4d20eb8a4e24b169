/** A status in the text format of Prometheus. */

import type { ServiceState } from "../service/queries";
import type { ServiceStatus, Status } from "./protocol";

const STATES = Object.keys({
  waiting: 0,
  starting: 0,
  running: 0,
  stopping: 0,
  backoff: 0,
  scheduled: 0,
  done: 0,
  failed: 0,
  stopped: 0,
  disabled: 0,
  invalid: 0,
} satisfies Record<ServiceState, 0>);

type Value = number | boolean | null | undefined;

const seconds = (time: string | null | undefined): Value => (time ? Date.parse(time) / 1000 : null);

const SERVICE_METRICS: readonly [name: string, help: string, of: (service: ServiceStatus) => Value][] = [
  ["service_ready", "Whether the service is ready.", ({ ready }) => ready],
  ["service_trouble", "Whether the service needs attention.", ({ trouble }) => trouble !== null],
  ["service_restarts_total", "How often it was restarted since cronmon started.", ({ restarts }) => restarts],
  ["service_memory_bytes", "The memory of all its processes.", ({ memory_bytes }) => memory_bytes],
  ["service_cpu_seconds_total", "The CPU time of its present run.", ({ cpu_seconds }) => cpu_seconds],
  ["service_start_time_seconds", "When its present run began.", ({ started_at }) => seconds(started_at)],
  [
    "last_run_timestamp_seconds",
    "When its last run ended, or began if it was interrupted.",
    ({ last_run: run }) => seconds(run?.ended_at ?? run?.started_at),
  ],
  ["last_run_duration_seconds", "How long its last run took.", ({ last_run: run }) => run?.duration_seconds],
  [
    "last_run_success",
    "Whether its last run ended well by itself.",
    ({ last_run: run }) => run && run.result === "success",
  ],
  ["last_success_timestamp_seconds", "When its last good run ended.", ({ last_success }) => seconds(last_success)],
  ["next_run_timestamp_seconds", "When the job runs next.", ({ next_run }) => seconds(next_run)],
];

const quoted = (text: string): string => `"${text.replace(/[\\"]/g, "\\$&").replaceAll("\n", "\\n")}"`;

/** An unknown value gets no sample. */
function metric(name: string, help: string, samples: readonly (readonly [labels: string, value: Value])[]): string[] {
  const lines = samples.flatMap(([labels, value]) =>
    value === null || value === undefined ? [] : `cronmon_${name}${labels} ${Number(value)}`,
  );
  const type = name.endsWith("_total") ? "counter" : "gauge";
  return lines.length > 0 ? [`# HELP cronmon_${name} ${help}`, `# TYPE cronmon_${name} ${type}`, ...lines] : [];
}

export function prometheusText({ supervisor, services }: Status): string {
  const states = services.flatMap(({ name, state }) =>
    STATES.map((one) => [`{service=${quoted(name)},state="${one}"}`, one === state] as const),
  );
  const lines = [
    ...metric("up", "Whether the supervisor answers.", [["", supervisor.reachable]]),
    ...metric("service_state", "1 for the state that the service is in, and 0 for each other.", states),
    ...SERVICE_METRICS.flatMap(([name, help, of]) =>
      metric(
        name,
        help,
        services.map((service) => [`{service=${quoted(service.name)}}`, of(service)]),
      ),
    ),
  ];
  return `${lines.join("\n")}\n`;
}

export const PROMETHEUS_TYPE = "text/plain; version=0.0.4; charset=utf-8";
