import { ProtocolError, TransportError, type TransportErrorKind } from 'foundation-utils/transport';
import { expect, test } from 'vitest';

test.each<[TransportErrorKind, number | undefined, boolean, boolean]>([
  ['network', undefined, true, false],
  ['timeout', undefined, true, false],
  ['serialization', undefined, false, false],
  ['configuration', undefined, false, false],
  ['authentication', undefined, false, true],
  ['http', undefined, false, false],
  ['http', 401, false, true],
  ['http', 403, false, true],
  ['http', 429, false, false],
  ['http', 500, true, false],
  ['http', 599, true, false],
])('%s %s is retryable: %s, about credentials: %s, wrapped or not', (kind, status, retry, auth) => {
  const error = new TransportError(kind, 'No', { status });
  const wrapped = new ProtocolError('transport', 'No', { cause: error });
  expect([error.isRetryable(), error.isAuthError()]).toEqual([retry, auth]);
  expect([wrapped.isRetryable(), wrapped.isAuthError()]).toEqual([retry, auth]);
});

test('a protocol error that wraps nothing is neither retryable nor about credentials', () => {
  const error = new ProtocolError('internal', 'No');
  expect([error.isRetryable(), error.isAuthError()]).toEqual([false, false]);
  expect(error).toMatchObject({ name: 'ProtocolError', code: 'ERR_PROTOCOL', kind: 'internal' });
});

test('a transport error has a name, a code and its cause', () => {
  const expected = { name: 'TransportError', code: 'ERR_TRANSPORT', message: 'No', cause: 1 };
  expect(new TransportError('network', 'No', { cause: 1 })).toMatchObject(expected);
});

test('an unknown kind is refused with the list of kinds', () => {
  expect(() => new TransportError('Network' as never, 'No')).toThrow(/one of network, /);
  expect(() => new ProtocolError('http' as never, 'No')).toThrow(RangeError);
});
