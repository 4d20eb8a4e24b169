/** Makes one request on the control socket. */
import { attempt, describeError } from "../base/errors";
import { exchange, httpStatus } from "../base/exchange";
import { isRecord } from "../base/shape";
import { socketAddress } from "../base/socket-address";
import type { Instance } from "../instance/instance";
import { RequestError } from "./protocol";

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
  const signal = timeout === undefined ? undefined : AbortSignal.timeout(timeout);
  const content = body ? JSON.stringify(body) : "";
  const head = `${body ? "POST" : "GET"} ${route} HTTP/1.1\r\nHost: cronmon\r\nConnection: close`;
  const send = `${head}\r\nContent-Length: ${Buffer.byteLength(content)}\r\n\r\n${content}`;
  let raw: Buffer;
  try {
    using address = socketAddress(instance.socket);
    raw = await exchange({ unix: address.path }, { send, signal });
  } catch (error) {
    throw new NoAnswer(describeError(error), signal?.aborted ?? false);
  }
  const status = httpStatus(raw);
  const answer: unknown = attempt(() => JSON.parse(raw.toString("utf8", raw.indexOf("\r\n\r\n"))));
  if (status !== undefined && status !== 200) {
    if (!isRecord(answer)) throw new RequestError(status, `the supervisor answered ${status}`);
    throw new RequestError(status, String(answer.error), answer.resume as RequestError["resume"]);
  }
  if (answer === undefined) throw new NoAnswer("the connection closed", false);
  return answer as T;
}

/** For a question that can do without its answer. Resolves with undefined on any failure. */
export const tryRequest = <T>(instance: Instance, route: string, options: RequestOptions): Promise<T | undefined> =>
  request<T>(instance, route, options).catch(() => undefined);
