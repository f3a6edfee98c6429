import { nameOf, send } from '../../alerts/send.js';
import { testAlert } from '../../alerts/wording.js';
import type { Flags } from '../../api/host/flags.js';
import { patienceFor } from '../../define/destinations.js';
import { messageOf, UsageError } from '../../util/errors.js';
import { inTime } from '../../util/net/post.js';
import { printable, redact } from '../../util/text.js';
import { systemTime } from '../../util/time-source.js';
import { loadClock } from '../clock-file.js';
import { print, printJson, reserveStdout } from '../print.js';

/** Sends a test alert to each destination and each `alert` hook, once, and says how that went. */
export async function notify(file: string, flags: Flags): Promise<number> {
  reserveStdout();
  const { config, hooks } = (await loadClock(file, flags)).declarations;
  const alert = testAlert({ name: config.name, invocation: undefined }, Date.now());
  const sendings = [
    ...config.notify.map((to) =>
      outcomeOf(nameOf(to), patienceFor(to.service), (signal) => send(to, alert, signal)),
    ),
    ...hooks.listeners.alert.map((listener) =>
      outcomeOf('the alert hook', patienceFor(), async () => listener(alert)),
    ),
  ];
  if (sendings.length === 0) {
    throw new UsageError(
      'This clock sends its alerts nowhere. Set CLOCKWORK_NOTIFY to a URL, pass --notify, or add an "alert" hook.',
    );
  }
  const outcomes = await Promise.all(sendings);
  if (flags.json) printJson(outcomes);
  else
    print(
      ...outcomes.map(({ to, error }) =>
        error === null ? `Sent a test to ${to}` : `Could not send to ${to}: ${error}`,
      ),
    );
  return outcomes.every(({ error }) => error === null) ? 0 : 1;
}

async function outcomeOf(
  to: string,
  patience: number,
  sending: (signal: AbortSignal) => Promise<unknown>,
): Promise<{ to: string; error: string | null }> {
  try {
    await inTime(systemTime, patience, sending);
    return { to, error: null };
  } catch (error) {
    return { to, error: printable(redact(messageOf(error))) };
  }
}
