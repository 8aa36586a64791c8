// What the tests of `ResourcePool` need from MariaDB, Redis and worker threads.

/** Each kind of pool has an account of its own, so that the back end can count them apart. */
export const ACCOUNTS = ['ours', 'generic-pool', 'tarn'] as const;

export interface BackEnd {
  /** The factory from the manual's recipe, for this account. */
  factory(account: string): { create(): any; destroy(resource): any };
  /** Makes one call. Its result is the back end's own count of the account's resources. */
  call(resource, account: string): Promise<number>;
  /** Makes a call that runs until its resource dies. */
  endlessCall(resource): Promise<unknown>;
  /** The same count as `call` gives, taken from outside the pool. */
  count(account: string): Promise<number>;
  /** Kills the connections, or crashes the threads, that the accounts have now. */
  killAll(): Promise<void>;
}

export interface Server extends BackEnd {
  stop(): Promise<void>;
  start(): Promise<void>;
  /** Gives the accounts a password that the factories do not know. Open connections stay open. */
  changePassword(): Promise<void>;
  restorePassword(): Promise<void>;
  /** How many logins the server has refused since it started. */
  refusedLogins(): Promise<number>;
}
