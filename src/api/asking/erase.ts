// `erase`: forgets a customer's stored schedules, and every trace of them.

import { setTimeout as sleep } from 'node:timers/promises';
import { readName, readOptions } from '../../define/readers.js';
import { type Erased, erase, eraseAlerts, idsUnder, scrubNotices } from '../../store/erasure.js';
import { LOT } from '../../store/notices.js';
import type { Store } from '../../store/store.js';
import { SECOND } from '../../time/units.js';
import { chunks } from '../../util/collections/queue.js';
import { UsageError } from '../../util/errors.js';

/** How long to wait for the leader. A leader that takes longer finishes the erasure by itself. */
const PATIENCE = 5 * SECOND;

export async function eraseSchedules(store: Store, filter: unknown, transaction: unknown): Promise<Erased> {
  const { id, prefix } = readOptions(filter ?? {}, { id: readName, prefix: readName }, 'erase');
  if (Object.keys(filter ?? {}).length !== 1 || (id ?? prefix) === undefined)
    throw new UsageError('erase needs either an id or a prefix, like { prefix: "customer:42:" }.', {
      field: 'prefix',
    });
  await store.schedules.flush();
  const db = store.schedules.writer(transaction);
  const ids = id === undefined ? await idsUnder(db, prefix as string) : [id];
  const erased = { schedules: 0, runs: 0 };
  for (const some of chunks(ids, LOT)) {
    const { schedules, runs } = await erase(db, some);
    erased.schedules += schedules;
    erased.runs += runs;
  }
  // In an application's transaction, the leader does the rest after the commit.
  if (transaction !== undefined || ids.length === 0) return erased;
  const isTold = async () =>
    !(await store.holder()) || (await store.notices.oldest('erased', '')) === undefined;
  for (const end = performance.now() + PATIENCE; !(await isTold()); await sleep(5))
    if (performance.now() > end) return erased;
  await scrubNotices(store.db, ids);
  await eraseAlerts(store.db, ids);
  await store.db.wipe?.();
  return erased;
}
