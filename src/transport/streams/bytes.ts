/** The byte-order mark of UTF-8. */
export const UTF8_MARK: readonly number[] = [0xef, 0xbb, 0xbf];

// It is made at first use, because Jest's jsdom lacks the class and this module must still load.
let decoder: InstanceType<typeof TextDecoder> | undefined;

export function startsWith(bytes: Uint8Array, mark: readonly number[]): boolean {
  return mark.every((byte, index) => bytes[index] === byte);
}

/** Decodes UTF-8 and never throws. An invalid byte becomes U+FFFD, and a byte-order mark stays. */
export function lenientTextOf(bytes: Uint8Array): string {
  decoder ??= new TextDecoder('utf-8', { ignoreBOM: true });
  return decoder.decode(bytes);
}
