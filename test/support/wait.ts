/** Resolves with the condition's first truthy value. A condition that throws has not been met yet. */
export async function until(condition, { patience = Number(process.env.PATIENCE ?? 30_000), explain = () => "" } = {}) {
  const failure = new Error();
  let lastError = "";
  for (const giveUp = performance.now() + patience; performance.now() < giveUp; await Bun.sleep(20)) {
    try {
      const value = await condition();
      if (value) return value;
    } catch (error) {
      lastError = error.message;
    }
  }
  failure.message = `never came true: ${condition}\n${lastError}\n${explain()}`;
  throw failure;
}
