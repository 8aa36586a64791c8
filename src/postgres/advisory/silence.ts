// How long each side of a lock's connection puts up with silence from the other. The limits are in
// one place because their order keeps two holders apart: the client always gives up first. The
// server may grant the lock to a waiter up to one slice (4 s) after a cut, and counts from then, so
// a rival has the lock within 30 s of the cut.

/**
 * How late a waiter's reply may be, beyond the time that the statement asked to wait. A grant that
 * comes at the last moment must still leave time for a heartbeat to fail before the server gives
 * up.
 */
export const WAITER_SILENCE_MS = 10_000;

/**
 * A holder counts its lock as lost this long after it sent the last statement that was answered.
 */
export const HOLDER_SILENCE_MS = 15_000;

/** The server ends a session, and so frees its lock, once TCP has heard nothing for this long. */
export const SERVER_SILENCE_MS = 20_000;

/**
 * The least `idle_session_timeout` of a holder, if its session has one at all. A blocked event loop
 * trips this limit, unlike that of TCP, so it is as long as it can be if a rival is still to have
 * the lock within 30 s of a cut.
 */
export const LEAST_IDLE_TIMEOUT_MS = 25_000;
