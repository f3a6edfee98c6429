// Takes erased schedules out of the incidents, and out of the alerts that are not yet sent.

import { AlertStore } from '../store/runs/alert-store.js';
import type { Database } from '../store/sql/database.js';
import type { Incident } from './incidents.js';
import type { Letter } from './outbox.js';

export async function eraseAlerts(db: Database, ids: string[]): Promise<void> {
  const store = new AlertStore({ db });
  const erased = new Set<string | undefined>(ids);
  const changes = new Map<string, string | undefined>();
  for (const [id, text] of await store.notes()) {
    const note: Partial<Incident & Letter> = JSON.parse(text);
    const { stored, owed = [], alert, origins = [] } = note;
    if (erased.has(stored) || owed.some(({ run }) => erased.has(run.origin))) changes.set(id, undefined);
    if (
      !alert ||
      ![alert.run?.schedule, ...(alert.schedules ?? []), ...origins].some((each) => erased.has(each))
    )
      continue;
    // A digest is about others too. Below its first line it quotes errors.
    const others = (some: string[] = []) => some.filter((each) => !erased.has(each));
    const rest = { ...alert, message: alert.message.split('\n')[0], schedules: others(alert.schedules) };
    changes.set(
      id,
      alert.count ? JSON.stringify({ ...note, alert: rest, origins: others(origins) }) : undefined,
    );
  }
  if (changes.size > 0) await store.write([], changes);
}
