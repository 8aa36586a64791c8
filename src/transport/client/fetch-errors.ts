import { membersOf } from '../checks.js';
import { messageOf, type TransportErrorKind } from '../errors.js';

/** What a rejection of `fetch`, or of a read of its body, stands for. */
interface FetchFailure {
  readonly kind: TransportErrorKind;
  readonly reason: string;
  readonly status?: number;
}

/**
 * `fetch` calls all of these network errors, though no retry would cure them. Each pattern is tried
 * on an error's code and on its message, as Node, Bun and Deno write them.
 */
const LASTING: readonly [TransportErrorKind, RegExp][] = [
  ['configuration', /^bad port$|^Fetch failed: Requests to port \d+ are blocked/],
  ['configuration', /^\w*(CERT|UNABLE_TO_VERIFY)\w*$|: invalid peer certificate/],
  ['configuration', /^ERR_SSL_WRONG_VERSION_NUMBER$/],
  ['serialization', /^(Z_DATA_ERROR$|ERR__ERROR_FORMAT|ZSTD_error|too many content-encodings)/],
  ['serialization', /^(ZlibError|\w+DecompressionError|Invalid gzip header|brotli error)$/],
  ['serialization', /^(UND_ERR_HEADERS_OVERFLOW|HPE_INVALID_CONSTANT|Malformed_HTTP_Response)$/],
  ['serialization', /^Response does not match the HTTP\/1.1 protocol \(Expected HTTP/],
];

const PROXY_STATUS = /^Proxy (?:response|Authentication Required) \((\d{3})\)/;

/** Node says only "fetch failed", and keeps the reason further down. */
function rootCause(error: unknown, depth = 0): unknown {
  const { cause } = membersOf(error);
  const isError = typeof membersOf(cause).message === 'string';
  return isError && depth < 4 ? rootCause(cause, depth + 1) : error;
}

export function classifyFetchError(error: unknown): FetchFailure {
  const root = rootCause(error);
  const { name, code } = membersOf(root);
  const [message, codeText] = [messageOf(root), typeof code === 'string' ? code : ''];

  if (/^UND_ERR_\w+_TIMEOUT$/.test(codeText) || name === 'TimeoutError') {
    const limit = code === 'UND_ERR_CONNECT_TIMEOUT' ? '10 s to connect' : '300 s of silence';
    return { kind: 'timeout', reason: `fetch reached a limit of its own, by default ${limit}` };
  }
  // Node turns a 407, and nothing else that we can get, into a failure with no reason.
  const is407 = messageOf(error) === 'fetch failed' && name === 'Error' && !message && !code;
  const status = is407 ? 407 : Number(PROXY_STATUS.exec(message)?.[1]);
  if (status > 0) return { kind: 'http', reason: `a proxy answered HTTP ${status}`, status };

  const lasting = LASTING.find(([, pattern]) => pattern.test(codeText) || pattern.test(message));
  return { kind: lasting?.[0] ?? 'network', reason: message || codeText || messageOf(error) };
}
