import type pg from 'pg';
import { protocolOf, type Wire } from './pg-internals.js';

/** The names that pg has forgotten on each connection, and that the server may still have. */
const forgottenNames = new WeakMap<Wire, Set<unknown>>();

/**
 * Has the statement called `name` prepared anew at its next use, at no cost in round trips. The
 * server fixes the types of a statement's parameters when it prepares it, so after a change to a
 * table the old one can fail for ever. It does nothing on pg-native.
 */
export function prepareAgain(client: pg.Client, name: string): void {
  const wire = protocolOf(client);
  if (wire?.parsedStatements?.[name] === undefined) return;
  delete wire.parsedStatements[name];
  (forgottenNames.get(wire) ?? closeBeforeParse(wire)).add(name);
}

/**
 * Has pg close a statement before it prepares it, if its name is in the set that this returns. The
 * server refuses to prepare a name that it already has, but closing one that it lacks is no error.
 */
function closeBeforeParse(wire: Wire): Set<unknown> {
  const names = new Set<unknown>();
  forgottenNames.set(wire, names);
  const parse = wire.parse.bind(wire);
  wire.parse = (statement: { text: string; name?: string }) => {
    if (names.has(statement.name)) wire.close({ type: 'S', name: statement.name });
    parse(statement);
  };
  return names;
}
