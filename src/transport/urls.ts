/**
 * Parses `text`, or returns `undefined` if it is not a URL. It catches the error because Jest's
 * jsdom lacks `URL.canParse`.
 */
export function parseUrl(text: string, base?: URL): URL | undefined {
  try {
    return new URL(text, base);
  } catch {
    return undefined;
  }
}

export function isHttpUrl(url: URL): boolean {
  return url.protocol === 'http:' || url.protocol === 'https:';
}

export function hasCredentials(url: URL): boolean {
  return url.username !== '' || url.password !== '';
}

/** A URL as a message or a log may show it. It leaves out the query, which may hold a secret. */
export function showUrl(url: URL): string {
  return url.origin + url.pathname;
}
