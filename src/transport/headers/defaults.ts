// A header that the caller sets on a request replaces the transport's header of the same name. A
// header that a codec wrote only as a default, such as `accept`, must not. `UniversalRequest` has
// no field that tells the two apart, so the defaults are remembered here.

/**
 * The key is the body, because that stays the same object when a caller copies a request with `{
 * ...request }` or replaces its headers.
 */
const defaultsByBody = new WeakMap<Uint8Array, Readonly<Record<string, string>>>();

/** Records `headers` as the codec's defaults for `body`, and returns a copy for the request. */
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
