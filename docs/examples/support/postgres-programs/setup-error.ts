/** A problem with this machine that the user can put right. Its message is one line. */
export class SetupError extends Error {
  override name = 'SetupError';
}
