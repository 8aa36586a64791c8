import { captureContext } from '../context/storage.js';
import type { Settings } from './api/config.js';
import type { ResourceFactory } from './api/factory.js';
import { Diagnostics } from './diagnostics.js';
import { Events } from './events.js';
import { joinGroup } from './group/join.js';
import type { Membership } from './group/membership.js';
import { Checkout } from './lending/checkout.js';
import { Creator } from './lifecycle/creator.js';
import { Hooks } from './lifecycle/hooks.js';
import { Inventory } from './lifecycle/inventory.js';
import type { PoolPolicy } from './policy.js';
import type { Services } from './services.js';
import { TimerGroup } from './timer-group.js';
import { Eviction } from './upkeep/eviction.js';
import { HealthChecks } from './upkeep/health-checks.js';

/**
 * The parts of one pool. Each is given this object, under a type that names only the parts made
 * before it. Where a part must reach a later one, it calls one of the methods below.
 */
export class PoolParts<T> implements Services<T> {
  readonly settings: Settings;
  readonly policy: PoolPolicy<T>;
  readonly inPoolContext = captureContext();
  readonly timers = new TimerGroup(this.inPoolContext);
  readonly events: Events<T>;
  readonly membership: Membership<T> | undefined;
  readonly hooks: Hooks<T>;
  readonly inventory: Inventory<T>;
  readonly checkout: Checkout<T>;
  readonly eviction: Eviction<T>;
  readonly healthChecks: HealthChecks<T>;
  readonly creator: Creator<T>;
  readonly diagnostics: Diagnostics<T>;

  constructor(settings: Settings, factory: ResourceFactory<T>, policy: PoolPolicy<T>) {
    this.settings = settings;
    this.policy = policy;
    this.events = new Events(this.inPoolContext, policy);
    const { group } = settings;
    this.membership = group === undefined ? undefined : joinGroup(group, this);
    this.hooks = new Hooks(factory, this);
    this.inventory = new Inventory(this);
    this.checkout = new Checkout(this);
    this.eviction = new Eviction(this);
    this.healthChecks = new HealthChecks(this);
    this.creator = new Creator(this);
    this.diagnostics = new Diagnostics(this);
  }

  /** Starts as many creates as the queue and `minSize` call for. */
  replenish(): void {
    this.creator.replenish();
  }

  onCallerQueued(): void {
    this.creator.onCallerQueued();
  }

  resumeUpkeep(): void {
    this.eviction.resume();
    this.healthChecks.resume();
  }

  pauseUpkeep(): void {
    this.eviction.pause();
    this.healthChecks.pause();
  }

  timeoutError(timeoutMs: number): Error {
    return this.diagnostics.timeoutError(timeoutMs);
  }

  /** When one resource hangs the others often do too, so all that are idle are checked at once. */
  onValidateTimeout(): void {
    this.healthChecks.runInBackground();
  }
}
