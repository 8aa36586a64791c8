import type pg from 'pg';
import { GuardConsumedError } from '../../core/errors.js';
import { refuse } from '../connection/refuse.js';
import type { Loan } from '../loan.js';
import type { Block } from './block.js';

type Listener = (...args: unknown[]) => void;

/**
 * The client as one transaction or savepoint sees it, which stops working when that ends. It is a
 * proxy because pg's methods write to their `this`, and libraries test a client with `instanceof`.
 */
export class View implements ProxyHandler<pg.Client> {
  readonly client: pg.Client;
  readonly #loan: Loan;
  #isOpen = true;
  readonly #listeners: { event: string; listener: Listener }[] = [];
  /**
   * The view's `query`. If a user assigns a wrapper to it, that does not reach the next borrower.
   */
  #query: unknown;
  #isHandedOver = false;

  constructor(block: Block) {
    const { loan } = block;
    this.#loan = loan;
    this.#query = (...args: unknown[]): unknown =>
      this.#isUsable ? block.send(args) : this.#refuse(args);
    this.client = new Proxy(loan.session.client, this);
  }

  get #isUsable(): boolean {
    return this.#isHandedOver || (this.#isOpen && !this.#loan.hasEnded);
  }

  /** Refuses statements from now on, and removes the listeners that were added through it. */
  close(): void {
    this.#isOpen = false;
    for (const { event, listener } of this.#listeners) {
      this.#loan.session.client.removeListener(event, listener);
    }
  }

  /** The client has left the pool for good, so there is no later borrower to protect. */
  handOver(): void {
    this.#isHandedOver = true;
  }

  get(client: pg.Client, key: string | symbol): unknown {
    switch (key) {
      case 'query':
        return this.#query;
      case 'end':
        return (...args: []) => (this.#isUsable ? client.end(...args) : this.#refuse(args));
      case 'on':
      case 'addListener':
      case 'once':
      case 'prependListener':
      case 'prependOnceListener':
        return (event: string, listener: Listener) => {
          if (!this.#isUsable) return this.client;
          Reflect.apply(client[key], client, [event, listener]);
          this.#listeners.push({ event, listener });
          return this.client;
        };
      case 'off':
      case 'removeListener':
        return (event: string, listener: Listener) => {
          const index = this.#listeners.findIndex(
            (added) => added.event === event && added.listener === listener,
          );
          if (index >= 0) this.#listeners.splice(index, 1);
          if (this.#isUsable) client.removeListener(event, listener);
          return this.client;
        };
      default:
        return Reflect.get(client, key);
    }
  }

  set(client: pg.Client, key: string | symbol, value: unknown): boolean {
    if (key !== 'query') return Reflect.set(client, key, value);
    this.#query = value;
    return true;
  }

  #refuse(args: unknown[]): unknown {
    const why = this.#isOpen ? 'lost its connection' : 'ended';
    const message = `This transaction has ${why}, so its client takes no more statements`;
    return refuse(this.#loan.session.client, args, new GuardConsumedError(message));
  }
}
