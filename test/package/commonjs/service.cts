import { Mutex } from 'foundation-utils';
import { guard } from 'foundation-utils/guards';
import { postgresPool, transaction } from 'foundation-utils/postgres';
import { jsonRpcHandler } from 'foundation-utils/transport';

// Their types are inferred, so a declaration file must be able to name them.
export const pool = postgresPool('postgres://unused.invalid', { minSize: 0 });
export const begin = () => transaction(pool);
export const handler = jsonRpcHandler({});
export const mutex = new Mutex(['locked']);
export const guarded = guard(1, () => {});

export async function insert(): Promise<void> {
  await using tx = await begin();
  await tx.resource.query('INSERT INTO notes DEFAULT VALUES');
  // @ts-expect-error The client has pg's type, not `any`.
  tx.resource.missing?.();
}

export async function read(): Promise<string> {
  using held = await mutex.lock();
  return held.value.join();
}
