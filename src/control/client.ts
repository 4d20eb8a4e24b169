import { describeError } from "../base/errors";
import type { Instance } from "../base/instance";
import { isRecord } from "../base/state-file";
import { socketAddress } from "./address";

/** No answer came: nothing listens, the connection broke, or the time ran out. */
export class NoAnswer extends Error {
  readonly timedOut: boolean;

  constructor(message: string, timedOut: boolean) {
    super(message);
    this.timedOut = timedOut;
  }
}

interface RequestOptions {
  /** Makes it a POST. */
  readonly body?: object;
  readonly timeout?: number;
}

export async function request<T>(
  instance: Instance,
  route: string,
  { body, timeout }: RequestOptions = {},
): Promise<T> {
  const signal = timeout === undefined ? null : AbortSignal.timeout(timeout);
  let response: Response;
  let answer: unknown;
  try {
    using address = socketAddress(instance.socket);
    const post = body && { method: "POST", body: JSON.stringify(body) };
    // A stop may rightly take longer than the five minutes that fetch allows by default.
    const options = { unix: address.path, proxy: false, keepalive: false, timeout: false, signal, ...post } as const;
    response = await fetch(`http://cronmon${route}`, options);
    answer = await response.json();
  } catch (error) {
    throw new NoAnswer(describeError(error), signal?.aborted ?? false);
  }
  if (!response.ok)
    throw new Error(isRecord(answer) ? String(answer.error) : `the supervisor answered ${response.status}`);
  return answer as T;
}
