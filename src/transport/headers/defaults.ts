/** Keyed by the body, which stays the same object when a request is spread into another. */
const defaultsByBody = new WeakMap<Uint8Array, Readonly<Record<string, string>>>();

/** A codec's headers for `body`. They give way to those that a transport is configured with. */
export function defaultHeaders(
  body: Uint8Array,
  headers: Readonly<Record<string, string>>,
): Record<string, string> {
  defaultsByBody.set(body, headers);
  return { ...headers };
}

/** Whether a request's header is as its codec wrote it, rather than the caller's choice. */
export function isDefaultHeader(body: Uint8Array, name: string, value: string): boolean {
  return defaultsByBody.get(body)?.[name] === value;
}
