import { expectAssignable, expectError, expectNotAssignable, expectType } from 'tsd';
import {
  type ContextKey,
  contextKey,
  type ContextManager,
  ContextUnavailableError,
  getContext,
  MapContext,
  withContextScoped,
} from 'foundation-utils';

const userId = contextKey<number>('user id');
const role = contextKey<'admin' | 'guest'>('role');

// The key carries the type, so no call needs a type argument.
expectType<ContextKey<number>>(userId);
expectType<string>(userId.name);
expectType<number | undefined>(getContext(userId));
expectType<string>(withContextScoped(userId, 1, () => 'done'));
expectType<Promise<string>>(withContextScoped(role, 'admin', async () => String(1)));
expectType<unknown>(getContext(contextKey('untyped')));

// A value cannot widen its key, and a key cannot pass for another type's.
expectError(withContextScoped(userId, '1', () => {}));
expectError(withContextScoped(userId, undefined, () => {}));
expectError(withContextScoped(role, 'root', () => {}));
expectError(getContext('user id'));
expectNotAssignable<ContextKey<string>>(role);
expectNotAssignable<ContextKey<1>>(userId);
expectNotAssignable<ContextKey<number>>({ name: 'user id' });

const strings = new MapContext();
expectAssignable<ContextManager>(strings);
expectType<void>(strings.setString('a', 'b'));
expectType<string | undefined>(strings.getString('a'));
expectType<boolean>(strings.removeString('a'));
expectType<void>(strings.clearAll());
expectError(strings.setString('a', 1));

expectType<'ERR_CONTEXT_UNAVAILABLE'>(new ContextUnavailableError().code);
