import {
  type AcquireOptions,
  AcquireTimeoutError,
  type CreateResource,
  type DestroyReason,
  type ErrorSource,
  type Guard,
  type Holder,
  type Lease,
  type PoolConfig,
  type PoolEvents,
  PoolGroup,
  type PoolGroupStats,
  type PoolStats,
  type ResizeOptions,
  type ResourceGuard,
  ResourcePool,
  type TimeoutFacts,
  type ValidateResource,
  type WaitingFor,
  type WaitOptions,
} from 'foundation-utils';
import type { Factory } from 'generic-pool';
import { expectAssignable, expectError, expectType } from 'tsd';

interface Socket {
  open: boolean;
}
declare function connect(signal?: AbortSignal): Promise<Socket>;

// The resource is inferred from `create`, sync or async, and reaches the other hooks.
expectType<ResourcePool<number>>(new ResourcePool({}, () => Math.random()));
expectType<ResourcePool<Socket>>(new ResourcePool({}, ({ signal }) => connect(signal)));
const pool = new ResourcePool(
  { maxSize: 2 },
  {
    create: async ({ signal, invalidate }) => {
      expectType<(error?: unknown) => void>(invalidate);
      return connect(signal);
    },
    destroy: (socket) => expectType<Socket>(socket),
    validate: async (socket) => socket.open,
    reset: (socket) => expectType<Socket>(socket),
  },
);
expectType<ResourcePool<Socket>>(pool);

declare const existing: Factory<Socket>;
expectType<ResourcePool<Socket>>(new ResourcePool({}, existing));

expectError(new ResourcePool({ max: 2 }, () => connect()));
expectError(new ResourcePool({ maxSize: '2' }, () => connect()));
expectError(new ResourcePool({}, { destroy: () => {} }));
expectError(new ResourcePool({}, { create: () => connect(), destroy: (id: number) => id }));
// Only `false` means dead, so a check may return whatever its last call does.
expectType<ResourcePool<Socket>>(
  new ResourcePool({ name: 'sockets' }, { create: () => connect(), validate: () => connect() }),
);
expectError(new ResourcePool({ name: 1 }, () => connect()));

{
  await using scoped = pool;
  using lease = await scoped.acquire({ timeoutMs: 5, priority: 1 });
  expectType<Lease<Socket>>(lease);
  expectAssignable<ResourceGuard<Socket>>(lease);
  expectType<Socket>(lease.resource);
  expectType<Socket>(lease.takeOwnership());
  expectType<void>(lease.returnResource());
  expectType<void>(lease.discard());
  expectError((lease.resource = { open: true }));

  using maybe = await pool.tryAcquire();
  expectType<Lease<Socket> | undefined>(maybe);

  // @ts-expect-error: the checkout was not awaited.
  using _promise = pool.acquire();
  // @ts-expect-error: closing a pool is async.
  using _pool = pool;
}

expectType<Promise<boolean>>(pool.use((socket) => socket.open));
expectType<Promise<boolean>>(pool.use(async (socket) => socket.open));
expectError(pool.acquire({ timeout: 5 }));
expectType<Promise<void>>(pool.ready());
expectType<Promise<number>>(pool.healthCheck());
expectType<ResourcePool<Socket>>(pool.withHealthChecker((socket) => socket.open));
expectType<PoolStats>(pool.stats());
expectType<number>(pool.stats().creating);
expectType<number>((await pool.close({ timeoutMs: 0 })).forced);

expectType<Guard<undefined>>(pool.on('create', ({ resource }) => expectType<Socket>(resource)));
pool.on('acquire', ({ waitedMs }) => expectType<number>(waitedMs));
pool.on('release', ({ resource }) => expectType<Socket>(resource));
pool.on('destroy', ({ reason }) => expectType<DestroyReason>(reason));
pool.on('leak', (leak) => expectAssignable<Holder>(leak));
pool.on('leak', ({ resource }) => expectType<Socket>(resource));
pool.on('error', (error) => {
  expectType<unknown>(error);
  if (!(error instanceof AcquireTimeoutError)) return;
  expectType<'ERR_POOL_ACQUIRE_TIMEOUT'>(error.code);
  expectType<PoolStats>(error.stats);
});
expectError(pool.on('aquire', () => {}));
expectError(pool.on('release', ({ waitedMs }) => waitedMs));

pool.on('error', (_error, source) => {
  expectType<ErrorSource<Socket>>(source);
  expectType<Socket | undefined>(source.resource);
  expectType<'create' | 'validate' | 'reset' | 'destroy' | undefined>(source.hook);
});
expectError(pool.on('create', (_payload: unknown, source: ErrorSource<Socket>) => source));

declare const signal: AbortSignal;
const covered: AcquireOptions = { signal, discardOnAbort: true };
expectType<Promise<Lease<Socket>>>(pool.acquire(covered));
expectType<Promise<Lease<Socket> | undefined>>(pool.tryAcquire(covered));
expectType<Promise<boolean>>(pool.use((socket) => socket.open, covered));
expectError(pool.acquire({ discardOnAbort: 'yes' }));
expectError(pool.ready({ discardOnAbort: true }));

expectType<boolean>(pool.isClosed);
expectError((pool.isClosed = true));
expectType<void>(pool.resize({ maxSize: 2 } satisfies ResizeOptions));
expectError(pool.resize({ maxIdleMs: 2 }));
expectError(pool.resize(2));

expectAssignable<CreateResource<Socket>>(() => connect());
expectAssignable<ValidateResource<Socket>>((socket: Socket) => socket);
declare const facts: TimeoutFacts;
expectType<WaitingFor>(new AcquireTimeoutError(5, facts).waitingFor);

// Code that knows nothing of an error's source or `discardOnAbort` compiles.
export class Logged extends ResourcePool<Socket> {
  override on<E extends keyof PoolEvents<Socket>>(
    event: E,
    listener: (payload: PoolEvents<Socket>[E]) => unknown,
  ) {
    return super.on(event, listener);
  }
  override stats(): PoolStats {
    return super.stats();
  }
}
declare function log(error: unknown, label?: string): void;
pool.on('error', log);
declare const wait: WaitOptions;
void pool.acquire(wait);

const group = new PoolGroup({ maxSize: 20, name: 'tenants' });
expectType<PoolGroupStats>(group.stats());
expectError(new PoolGroup({}));
expectError(new PoolGroup({ maxSize: 20, minSize: 1 }));
expectError(new ResourcePool({ group: { maxSize: 20 } }, () => 1));
expectType<ResourcePool<Socket>>(new ResourcePool({ group, fifo: true }, () => connect()));

expectAssignable<PoolConfig>({ discardOnError: (error: unknown) => error instanceof TypeError });
expectAssignable<PoolConfig>({
  retryCreate: (_: unknown, attempt: number) => (attempt > 5 ? false : 100),
});
expectAssignable<PoolConfig>({ retryCreate: () => undefined });
expectError(new ResourcePool({ discardOnError: async () => true }, () => 1));
expectError(new ResourcePool({ retryCreate: async () => false }, () => 1));
pool.on('release', ({ heldMs }) => expectType<number>(heldMs));
pool.on('create', ({ tookMs }) => expectType<number>(tookMs));
