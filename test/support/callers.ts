/** What `wait` rejects with, in a caller that a stack can be searched for. */
export async function callerOf(wait) {
  try {
    await wait();
  } catch (error) {
    return error;
  }
}

/** The same under another name, to tell the stacks of two waiters apart. */
export async function otherCallerOf(wait) {
  const error = await callerOf(wait);
  return error;
}
