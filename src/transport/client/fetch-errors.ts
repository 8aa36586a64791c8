import { membersOf } from '../checks.js';
import { messageOf, type TransportErrorKind } from '../errors.js';

/** What a rejection of `fetch`, or of a read of its body, stands for. */
interface FetchFailure {
  readonly kind: TransportErrorKind;
  readonly reason: string;
  /** For kind `http`, the status with which a proxy refused the request. */
  readonly proxyStatus?: number;
}

/**
 * The failures that no retry would cure, although `fetch` reports them as network errors. Each
 * pattern is tried on an error's code and on its message, and covers the wordings of Node, Bun and
 * Deno.
 */
const PERMANENT_FAILURES: readonly [TransportErrorKind, RegExp][] = [
  // The port is one that the Fetch standard blocks.
  ['configuration', /^bad port$|^Fetch failed: Requests to port \d+ are blocked/],
  // The server's certificate was refused.
  ['configuration', /^\w*(CERT|UNABLE_TO_VERIFY)\w*$|: invalid peer certificate/],
  // An https URL leads to a port that does not speak TLS.
  ['configuration', /^ERR_SSL_WRONG_VERSION_NUMBER$/],
  // undici refused one of its arguments before it sent anything.
  ['configuration', /^UND_ERR_INVALID_ARG$/],
  // The body could not be decompressed.
  ['serialization', /^(Z_DATA_ERROR$|ERR__ERROR_FORMAT|ZSTD_error|too many content-encodings)/],
  ['serialization', /^(ZlibError|\w+DecompressionError|Invalid gzip header|brotli error)$/],
  // The response's headers are too large, or the response is not HTTP.
  ['serialization', /^(UND_ERR_HEADERS_OVERFLOW|HPE_INVALID_CONSTANT|Malformed_HTTP_Response)$/],
  ['serialization', /^Response does not match the HTTP\/1.1 protocol \(Expected HTTP/],
];

/** Matches the message for a proxy's refusal, and captures the proxy's HTTP status. */
const PROXY_STATUS = /^Proxy (?:response|Authentication Required) \((\d{3})\)/;

/** Matches the codes of the timeouts that Node's `fetch` has of its own. */
const UNDICI_TIMEOUT = /^UND_ERR_\w+_TIMEOUT$/;

/**
 * Matches undici's messages for a dispatcher that `fetch` cannot use, such as "invalid
 * onRequestStart method". The usual cause is an `Agent` from another version of undici.
 */
const DISPATCHER_MISMATCH = /^invalid on[A-Z]\w* method$|\.dispatch is not a function$/;

/** How many `cause` links to follow. There must be a limit, since a chain may be circular. */
const MAX_CAUSE_DEPTH = 4;

/** Returns the innermost error. Node says only "fetch failed", and keeps the reason in `cause`. */
function rootCause(error: unknown): unknown {
  let root = error;
  for (let depth = 0; depth < MAX_CAUSE_DEPTH; depth++) {
    const { cause } = membersOf(root);
    if (typeof membersOf(cause).message !== 'string') break;
    root = cause;
  }
  return root;
}

export function classifyFetchError(error: unknown): FetchFailure {
  const root = rootCause(error);
  const { name, code } = membersOf(root);
  const message = messageOf(root);
  const codeText = typeof code === 'string' ? code : '';

  if (UNDICI_TIMEOUT.test(codeText) || name === 'TimeoutError') {
    const limit = code === 'UND_ERR_CONNECT_TIMEOUT' ? '10 s to connect' : '300 s of silence';
    return { kind: 'timeout', reason: `fetch reached a limit of its own, by default ${limit}` };
  }

  // Node reports a 407 response as a failure whose cause has no message and no code. No other
  // failure that our requests can meet looks like that.
  const is407 = messageOf(error) === 'fetch failed' && name === 'Error' && !message && !code;
  const proxyStatus = is407 ? 407 : Number(PROXY_STATUS.exec(message)?.[1] ?? 0);
  if (proxyStatus > 0) {
    return { kind: 'http', reason: `a proxy answered HTTP ${proxyStatus}`, proxyStatus };
  }

  if (DISPATCHER_MISMATCH.test(message)) {
    const advice = 'take fetch and its dispatcher from the same undici package';
    return { kind: 'configuration', reason: `${message}; ${advice}` };
  }

  const reason = message || codeText || messageOf(error);
  for (const [kind, pattern] of PERMANENT_FAILURES) {
    if (pattern.test(codeText) || pattern.test(message)) return { kind, reason };
  }
  return { kind: 'network', reason };
}
