/** The globals that tell runtimes apart. Each runtime has only some of them. */
interface Runtime {
  readonly navigator?: { readonly userAgent?: string };
  readonly process?: { readonly versions?: { readonly undici?: string } };
}

/** Matches versions 5.0 to 7.10 of undici, which is Node's `fetch`. It decodes zstd from 7.11. */
const UNDICI_WITHOUT_ZSTD = /^([56]|7\.(\d|10))\./;

const COMMON_CODINGS: readonly string[] = ['gzip', 'x-gzip', 'deflate', 'br'];

/**
 * Whether `fetch` decompresses a body with this `content-encoding`. The response does not tell us,
 * because `fetch` leaves the header in place either way. The standard lets each runtime choose the
 * codings that it decodes, so we must go by the runtime.
 */
export function isDecodedByFetch(contentEncoding: string): boolean {
  const { navigator, process } = globalThis as Runtime;
  const agent = navigator?.userAgent ?? '';
  // Cloudflare and Deno decode one coding of these two, and Cloudflare only in lower case.
  if (agent.startsWith('Cloudflare')) return ['gzip', 'br'].includes(contentEncoding);
  if (agent.startsWith('Deno')) return ['gzip', 'br'].includes(contentEncoding.toLowerCase());

  const codings = contentEncoding.split(',').map((coding) => coding.trim().toLowerCase());
  if (agent.startsWith('Bun') && codings.length > 1) return false;
  const lacksZstd = UNDICI_WITHOUT_ZSTD.test(process?.versions?.undici ?? '');
  const decoded = lacksZstd ? COMMON_CODINGS : [...COMMON_CODINGS, 'zstd'];
  return codings.every((coding) => decoded.includes(coding));
}
