// Runs a program on one class of pool, and notes all that it sees after each step.
//
// The server is real, and the pool's clock is a fake one that only the program moves. After each step
// the run waits until no connection has anything under way, so what it sees does not depend on timing.

import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import pg from 'pg';
import { vi } from 'vitest';

const QUERY_TIMEOUT_MS = 100;
/** Longer than `connectionTimeoutMillis` and `validateTimeoutMs`. Two of them idle a client out. */
const WAIT_MS = 6000;
const TICK_MS = 500;
const DIVISION_BY_ZERO = '22012';
/** A slow statement waits for this lock, which the run holds until its last step is over. */
const GATE = 'pg_advisory_xact_lock_shared(1)';
const OTHERS = `pg_stat_activity WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()`;

/** Each step writes a row of its own, so that no transaction ever waits for another. */
function statementFor(sql, id) {
  const statements = {
    insert: { text: 'INSERT INTO items VALUES ($1)', values: [id] },
    delete: `DELETE FROM items WHERE id = ${-1 - id}`,
    select: 'SELECT id FROM items',
    fail: 'SELECT 1 / 0',
    slow: { text: `INSERT INTO items SELECT ${id} FROM ${GATE}`, query_timeout: QUERY_TIMEOUT_MS },
  };
  return statements[sql] ?? sql;
}

/** Calls a method of pg's in the promise or the callback form, and gives `done` the outcome. */
function call(form, method, args, done) {
  if (form === 'callback') method(...args, done);
  else method(...args).then((result) => done(undefined, result), done);
}

const isInTransaction = (client) => ['T', 'E'].includes(client.getTransactionStatus());

class Run {
  tenant = new AsyncLocalStorage();
  clients = [];
  /** The requests for a client that have not been answered, oldest first. */
  requests = [];
  /** What each `connect` has given, oldest first. */
  loans = [];
  /** What the program itself can see in this step. */
  seen = [];
  /** What this step has brought about, by which a difference between the pools is recognised. */
  situations = [];

  constructor(Pool, { options, listensForErrors }, login, admin) {
    this.admin = admin;
    this.pool = new Pool({ ...login, ...options, Client: this.clientClass() });
    this.noteCrashesOf(this.pool);
    if (Pool === pg.Pool) this.keepAfterFailedQueries();
    this.pool.on('connect', (client) => this.seen.push(`connect ${client.label}`));
    this.pool.on('acquire', (client) => this.onAcquire(client));
    this.pool.on('release', (error, client) =>
      this.onRelease(error ?? client.borrower.error, client),
    );
    this.pool.on('remove', (client) => this.seen.push(`remove ${client.label}`));
    this.pool.on('warning', ({ code }) => this.seen.push(code));
    if (listensForErrors)
      this.pool.on('error', ({ code }) => this.seen.push(`error event ${code}`));
  }

  clientClass() {
    const register = (client) => {
      client.label = `client ${this.clients.length}`;
      client.once('end', () => (client.hasEnded = true));
      this.noteCrashesOf(client);
      this.clients.push(client);
    };
    return class extends pg.Client {
      constructor(config) {
        super(config);
        register(this);
      }
    };
  }

  /** An `error` event with no listener would end the process. */
  noteCrashesOf(emitter) {
    const emit = emitter.emit.bind(emitter);
    emitter.emit = (event, ...args) => {
      if (event !== 'error' || emitter.listenerCount('error') > 0) return emit(event, ...args);
      this.seen.push('crash');
      return false;
    };
  }

  /**
   * pg.Pool closes the connection of a `pool.query` that has failed, and `Pool` keeps it. That is common
   * in these programs, so pg.Pool is made to keep it too, and the comparison can go on.
   */
  keepAfterFailedQueries() {
    const release = this.pool._release.bind(this.pool);
    this.pool._release = (client, idleListener, error) => {
      const isOrdinary = client.borrower.kind === 'query' && error?.code === DIVISION_BY_ZERO;
      if (!isOrdinary || isInTransaction(client)) return release(client, idleListener, error);
      this.seen.push(`made to keep ${client.label}`);
      client.borrower.error = error;
      release(client, idleListener);
    };
  }

  onAcquire(client) {
    client.borrower = this.requests.shift();
    this.seen.push(`acquire ${client.label} for step ${client.borrower.id}`);
    this.checkContext(client);
    if (isInTransaction(client)) this.situations.push('lent in a transaction');
  }

  onRelease(error, client) {
    this.seen.push(`release ${client.label}${error ? ' with an error' : ''}`);
    this.checkContext(client);
    if (client.isAtGate) this.situations.push('released with a statement running');
    else if (!error && isInTransaction(client)) {
      this.situations.push(`${client.borrower.kind} left a transaction open`);
    }
    client.borrower = undefined;
  }

  checkContext(client) {
    if (this.tenant.getStore() !== client.borrower.id)
      this.seen.push('listener in another context');
  }

  noteOutcome(id, error, outcome) {
    this.requests = this.requests.filter((request) => request.id !== id);
    this.seen.push(`step ${id}: ${error ? (error.code ?? error.message) : outcome}`);
  }

  runStatement(target, { form, sql }, id) {
    call(form, target.query.bind(target), [statementFor(sql, id)], (error, result) =>
      this.noteOutcome(id, error, `${result?.command} ${result?.rowCount}`),
    );
  }

  // The steps.

  query(step, id) {
    this.requests.push({ id, kind: 'query' });
    this.runStatement(this.pool, step, id);
  }

  connect({ form, listens }, id) {
    this.requests.push({ id, kind: 'connect' });
    call(form, this.pool.connect.bind(this.pool), [], (error, client) => {
      this.noteOutcome(id, error, client?.label);
      if (error) return;
      const listener = () => {};
      if (listens) client.on('error', listener);
      this.loans.push({ id, client, done: client.release, listener });
    });
  }

  send(step, id) {
    const client = this.loanFor(step)?.client;
    // Nothing is sent behind a slow statement, and none is sent on a client that is not lent.
    if (!client || client.isAtGate || (step.sql === 'slow' && !client.borrower)) return;
    this.runStatement(client, step, id);
  }

  release(step, id, loan = this.loanFor(step)) {
    if (!loan) return;
    // pg.Pool's own `query` would later release too, and throw where nothing can catch it.
    if (step.by === 'client' && loan.client.borrower?.kind === 'query') return;
    const release = step.by === 'client' ? loan.client.release : loan.done;
    loan.isReleased = true;
    loan.client.off('error', loan.listener);
    try {
      release(step.error === 'yes' ? new Error('Bad client') : undefined);
    } catch ({ message }) {
      this.seen.push(message);
    }
  }

  tidy(_, id) {
    const loan = this.loans.find(({ isReleased }) => !isReleased);
    if (loan) this.release({ by: 'done' }, id, loan);
  }

  async kill({ which }) {
    const client = this.clients.filter(({ hasEnded }) => !hasEnded).at(-1 - which);
    if (!client) return;
    const isTold = client.isAtGate || client.listenerCount('error') > 0;
    if (client.borrower)
      this.situations.push(isTold ? 'lent client died' : 'lent client died unheard');
    client.isKilled = true;
    this.seen.push(`killed ${client.label}`);
    await this.admin.query('SELECT pg_terminate_backend($1)', [client.processID]);
  }

  /** Time passes in ticks, so that the server can answer between two timers. */
  async wait() {
    for (let waitedMs = 0; waitedMs < WAIT_MS; waitedMs += TICK_MS) {
      vi.advanceTimersByTime(TICK_MS);
      await this.settle();
    }
  }

  end(_, id) {
    if (this.pool.waitingCount > 0 && !this.pool.ending) this.situations.push('ended with waiters');
    call(id % 2 ? 'promise' : 'callback', this.pool.end.bind(this.pool), [], (error) =>
      this.noteOutcome(id, error, 'ended'),
    );
  }

  loanFor({ which }) {
    return this.loans.at(-1 - (which % Math.max(this.loans.length, 1)));
  }

  // Between the steps.

  async settle() {
    const deadline = Date.now() + 20_000;
    const hasWorkUnderWay = (client) =>
      !client.hasEnded &&
      (client._ending || client.isKilled || (!client.readyForQuery && !client.isAtGate));
    for (let calmTurns = 0; calmTurns < 5; calmTurns++) {
      await nextTurn();
      for (const client of this.clients.filter(hasWorkUnderWay)) {
        if (Date.now() > deadline) throw new Error(`${client.label} never came to rest`);
        calmTurns = 0;
        await this.timeOutIfAtGate(client);
      }
    }
  }

  async timeOutIfAtGate(client) {
    if (client.isAtGate || !client._activeQuery?.text.includes(GATE)) return;
    const waiting = `SELECT FROM ${OTHERS} AND pid = $1 AND wait_event = 'advisory'`;
    if ((await this.admin.query(waiting, [client.processID])).rowCount === 0) return;
    client.isAtGate = true;
    vi.advanceTimersByTime(QUERY_TIMEOUT_MS);
  }

  async storedRows() {
    const { rows } = await this.admin.query('SELECT id FROM items ORDER BY id');
    return rows.map(({ id }) => id);
  }

  async takeNotes() {
    await this.settle();
    const { totalCount, idleCount, waitingCount } = this.pool;
    return {
      seen: this.seen.splice(0).sort((a, b) => a.localeCompare(b)),
      situations: this.situations.splice(0),
      counts: { totalCount, idleCount, waitingCount },
      rows: await this.storedRows(),
    };
  }

  /** Lets the slow statements that were not cancelled run, and closes whatever is still open. */
  async finish() {
    await this.admin.query('SELECT pg_advisory_unlock(1)');
    for (const client of this.clients) client.isAtGate = false;
    await this.settle();
    const outcome = { ended: this.pool.ended, rows: await this.storedRows() };
    // A caller that still waits gets a new connection once these are gone, so this is repeated.
    do {
      for (const client of this.clients) client.connection.stream.destroy();
      await this.settle();
    } while ((await this.admin.query(`SELECT FROM ${OTHERS}`)).rowCount > 0);
    return outcome;
  }
}

/** Resolves to the notes of each step, whether the pool ended, and the rows stored in the end. */
export async function runProgram(Pool, program, login, admin) {
  await admin.query(`DELETE FROM items; SELECT pg_advisory_lock(1);
    INSERT INTO items SELECT -id FROM generate_series(1, ${program.steps.length}) id`);
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
  try {
    const run = new Run(Pool, program, login, admin);
    const notes = [];
    for (const [id, step] of program.steps.entries()) {
      await run.tenant.run(id, () => run[step.kind](step, id));
      notes.push(await run.takeNotes());
    }
    run.tenant.disable();
    return { notes, ...(await run.finish()) };
  } finally {
    vi.useRealTimers();
  }
}
