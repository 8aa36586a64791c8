import type { Lock } from '../core/lock-observer.js';
import type { CallSite } from './call-site.js';
import type { Hold } from './task-holds.js';

/** A task in a queue, and what it cannot release until it is served. */
export interface Wait {
  readonly lock: Lock;
  readonly weight: number;
  readonly priority: number;
  readonly holds: readonly Hold[];
  readonly site: CallSite;
}

/** A wait leads to what stops it, and a lock to the waits of those who hold it. */
type Vertex = Wait | Lock;
type Graph = Map<Vertex, Vertex[]>;

/**
 * The waits of one cycle that can never be served, or none. Both lists are oldest first. It is a
 * cycle that depends on no other, since breaking that other might be enough for both.
 */
export function findDeadlock<W extends Wait>(waits: readonly W[]): W[] {
  for (let stuck = waits; ;) {
    const graph = blockers(stuck);
    if (stuck.every((wait) => graph.has(wait))) {
      const cycle = sinkComponent(graph);
      return stuck.filter((wait) => cycle.has(wait));
    }
    // A wait that can be served will release what it holds, which may serve others.
    stuck = stuck.filter((wait) => graph.has(wait));
  }
}

/** Has each wait that could not be served even if all who do not wait released what they hold. */
function blockers(waits: readonly Wait[]): Graph {
  const graph: Graph = new Map();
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
  const firstStuck = new Map<Lock, Wait>();
  for (const wait of waits.toSorted((a, b) => b.priority - a.priority)) {
    const ahead = firstStuck.get(wait.lock);
    if (wait.weight > (free.get(wait.lock) ?? 0)) {
      link(graph, wait, wait.lock);
      firstStuck.set(wait.lock, ahead ?? wait);
    } else if (ahead !== undefined) link(graph, wait, ahead);
  }
  return graph;
}

/** Vertices that all lead to each other and nowhere else, by one pass of Kosaraju's algorithm. */
function sinkComponent(graph: Graph): Set<Vertex> {
  const reversed: Graph = new Map();
  for (const [from, targets] of graph) for (const to of targets) link(reversed, to, from);
  const seen = new Set<Vertex>();
  let last: Vertex | undefined;
  for (const vertex of graph.keys()) if (!seen.has(vertex)) reach(reversed, (last = vertex), seen);
  return last === undefined ? seen : reach(graph, last, new Set());
}

function link(graph: Graph, from: Vertex, to: Vertex): void {
  const targets = graph.get(from);
  if (targets === undefined) graph.set(from, [to]);
  else targets.push(to);
}

/** Adds to `seen` all that can be reached from `start`. */
function reach(graph: Graph, start: Vertex, seen: Set<Vertex>): Set<Vertex> {
  const pending = [start];
  for (const vertex of pending) {
    if (seen.has(vertex)) continue;
    seen.add(vertex);
    for (const next of graph.get(vertex) ?? []) pending.push(next);
  }
  return seen;
}
