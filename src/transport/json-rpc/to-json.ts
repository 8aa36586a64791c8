/** A replacer for `JSON.stringify` that throws for `NaN` and the two infinities. */
function refuseNonFinite(key: string, value: unknown): unknown {
  const plain = value instanceof Number ? value.valueOf() : value;
  if (typeof plain !== 'number' || Number.isFinite(plain)) return value;
  const place = key === '' ? '' : ` in the member ${JSON.stringify(key)}`;
  throw new TypeError(`${plain}${place} has no JSON form`);
}

/**
 * Like `JSON.stringify`, but it throws a `TypeError` in two cases where that would lose the value:
 * a function or a symbol, which gives `undefined`, and a number at any depth that is not finite,
 * which gives `null`.
 */
export function toJson(value: unknown): string {
  const json: string | undefined = JSON.stringify(value);
  if (json === undefined) throw new TypeError(`This ${typeof value} has no JSON form`);
  // A replacer makes `JSON.stringify` take 2 to 4 times as long, so we look for such a number only
  // when the text shows that there may be one.
  if (json.includes('null')) JSON.stringify(value, refuseNonFinite);
  return json;
}
