/**
 * Calls a user's callback from inside a promise's reaction. What it throws becomes an uncaught
 * exception, as it would be in pg.Pool, and not the rejection of a promise that nobody has.
 */
export function invoke(callback: () => void): void {
  try {
    callback();
  } catch (error) {
    process.nextTick(() => {
      throw error;
    });
  }
}
