import { Alarm, now, type Reminder, type Runner } from '../core/alarm.js';
import { Heap, type Ranked } from '../core/heap.js';

/** A task and, as its rank, when it is due. */
export interface Appointment extends Ranked {
  readonly task: () => void;
}

/** All of a pool's timed work on one timer, which keeps the process alive only while it is held. */
export class Agenda {
  readonly #appointments = new Heap<Appointment>();
  readonly #alarm: Alarm;
  #holds = 0;
  #stopped = false;

  constructor(home: Runner) {
    this.#alarm = new Alarm(() => this.#runDue(), home);
    this.#alarm.keepAlive(false);
  }

  /** Runs `task`, which must not throw, once the clock reaches `time`. */
  at(time: number, task: () => void): Appointment | undefined {
    if (time === Infinity || this.#stopped) return undefined;
    const appointment = { rank: time, heapIndex: -1, task };
    this.#appointments.add(appointment);
    this.#alarm.ringBy(time);
    return appointment;
  }

  /** While anything else is due the timer stays as it is: a needless ring costs less than a reset. */
  cancel(appointment: Appointment | undefined): void {
    if (appointment === undefined) return;
    this.#appointments.remove(appointment);
    if (this.#appointments.first === undefined) this.#alarm.cancel();
  }

  /** One appointment that can be moved. */
  reminder(ring: () => void): Reminder {
    let booked: Appointment | undefined;
    const task = (): void => {
      booked = undefined;
      ring();
    };
    const rebook = (time: number): void => {
      this.cancel(booked);
      booked = this.at(time, task);
    };
    return {
      ringBy: (time) => (booked === undefined || time < booked.rank ? rebook(time) : undefined),
      cancel: () => rebook(Infinity),
    };
  }

  /** Someone has begun, or ceased, to wait for the pool's work. */
  hold(held: boolean): void {
    this.#holds += held ? 1 : -1;
    this.#alarm.keepAlive(this.#holds > 0);
  }

  async holdDuring<V>(work: Promise<V>): Promise<V> {
    this.hold(true);
    try {
      return await work;
    } finally {
      this.hold(false);
    }
  }

  /** For good: nothing runs after this. */
  stop(): void {
    this.#stopped = true;
    this.#alarm.cancel();
  }

  #runDue(): void {
    const time = now();
    let next = this.#appointments.first;
    for (; next !== undefined && next.rank <= time; next = this.#appointments.first) {
      this.#appointments.remove(next);
      next.task();
    }
    if (next !== undefined) this.#alarm.ringBy(next.rank);
  }
}
