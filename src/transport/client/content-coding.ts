interface Runtime {
  readonly navigator?: { readonly userAgent?: string };
  readonly process?: { readonly versions?: { readonly undici?: string } };
}

/**
 * Whether `fetch` decompresses a body with this `content-encoding`. It leaves the header in place
 * either way, and the standard lets each runtime choose its codings.
 */
export function isDecodedByFetch(contentEncoding: string): boolean {
  // The cast only lets us look: each runtime has some of these.
  const { navigator, process } = globalThis as Runtime;
  const agent = navigator?.userAgent ?? '';
  if (agent.startsWith('Cloudflare')) return /^(gzip|br)$/.test(contentEncoding);
  if (agent.startsWith('Deno')) return /^(gzip|br)$/i.test(contentEncoding);
  const codings = contentEncoding.split(',');
  if (agent.startsWith('Bun') && codings.length > 1) return false;
  // Node's `fetch` is undici, which has zstd from 7.11.
  const lacksZstd = /^([56]|7\.(\d|10))\./.test(process?.versions?.undici ?? '');
  const known = lacksZstd ? /^((x-)?gzip|deflate|br)$/i : /^((x-)?gzip|deflate|br|zstd)$/i;
  return codings.every((coding) => known.test(coding.trim()));
}
