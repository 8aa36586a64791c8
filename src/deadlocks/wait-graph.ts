import type { Lock } from '../core/lock-observer.js';
import type { CallSite } from './call-site.js';
import type { Hold } from './task-holds.js';

/** A task that is queued for `lock`. It cannot release its `holds` until it is served. */
export interface Wait {
  readonly lock: Lock;
  readonly weight: number;
  readonly priority: number;
  readonly holds: readonly Hold[];
  readonly site: CallSite;
}

/**
 * A wait has an edge to what blocks it: its lock, or a wait that is ahead of it in the queue. A
 * lock has an edge to the wait of each task that holds it.
 */
type Vertex = Wait | Lock;
type Graph = Map<Vertex, Vertex[]>;

/**
 * Returns the waits of one cycle that can never be served, or an empty array if there is no
 * deadlock. `waits` must be oldest first, and so is the result.
 *
 * If one cycle is blocked by another, this returns the other, because breaking it may free both.
 */
export function findDeadlock<W extends Wait>(waits: readonly W[]): W[] {
  let candidates = waits;
  for (;;) {
    const graph = graphOfBlockedWaits(candidates);
    const blocked = candidates.filter((wait) => graph.has(wait));
    if (blocked.length === candidates.length) {
      const cycle = sinkComponent(graph);
      return blocked.filter((wait) => cycle.has(wait));
    }
    // A task whose wait can be served will release what it holds. That may unblock other waits, so
    // look again without it.
    candidates = blocked;
  }
}

/**
 * Builds the graph on the assumption that every task outside `waits` releases what it holds. A wait
 * is a key of the graph only if it could not be served even then.
 */
function graphOfBlockedWaits(waits: readonly Wait[]): Graph {
  const graph: Graph = new Map();
  // The capacity of each awaited lock, less what the waiting tasks hold. Several waits can inherit
  // the same hold, whose weight must count only once.
  const free = new Map(waits.map(({ lock }) => [lock, lock.capacity]));
  const counted = new Set<Hold>();
  for (const wait of waits) {
    for (const hold of wait.holds) {
      const left = free.get(hold.lock);
      if (left === undefined || hold.grant.disposed) continue;
      link(graph, hold.lock, wait);
      if (!counted.has(hold)) free.set(hold.lock, left - hold.weight);
      counted.add(hold);
    }
  }

  // Go through the waits in the order of service. One that would fit is still blocked if a wait
  // that does not fit is ahead of it, because a queue lets nobody overtake.
  const firstBlocked = new Map<Lock, Wait>();
  for (const wait of waits.toSorted((a, b) => b.priority - a.priority)) {
    const ahead = firstBlocked.get(wait.lock);
    if (wait.weight > (free.get(wait.lock) ?? 0)) {
      link(graph, wait, wait.lock);
      firstBlocked.set(wait.lock, ahead ?? wait);
    } else if (ahead !== undefined) {
      link(graph, wait, ahead);
    }
  }
  return graph;
}

/**
 * Returns a set of vertices that all lead to each other and to nothing outside the set.
 *
 * This is the first pass of Kosaraju's algorithm. Search the reversed graph from each vertex that
 * has not been seen yet. The last search starts inside such a set.
 */
function sinkComponent(graph: Graph): Set<Vertex> {
  const reversed: Graph = new Map();
  for (const [from, targets] of graph) {
    for (const to of targets) link(reversed, to, from);
  }

  const seen = new Set<Vertex>();
  let lastStart: Vertex | undefined;
  for (const vertex of graph.keys()) {
    if (seen.has(vertex)) continue;
    lastStart = vertex;
    addReachable(reversed, vertex, seen);
  }

  const component = new Set<Vertex>();
  if (lastStart !== undefined) addReachable(graph, lastStart, component);
  return component;
}

function link(graph: Graph, from: Vertex, to: Vertex): void {
  const targets = graph.get(from);
  if (targets === undefined) graph.set(from, [to]);
  else targets.push(to);
}

/** Adds `start` to `seen`, with every vertex that it leads to through vertices not yet seen. */
function addReachable(graph: Graph, start: Vertex, seen: Set<Vertex>): void {
  const pending = [start];
  // The loop also visits the vertices that it appends.
  for (const vertex of pending) {
    if (seen.has(vertex)) continue;
    seen.add(vertex);
    for (const next of graph.get(vertex) ?? []) pending.push(next);
  }
}
