// Decides which added event is an edit of which removed event. It is pure.
import type { EventRecord } from '../../store/records.js';
import type { Schedule } from '../../time/schedule.js';
import { NEVER } from '../../time/units.js';
import { nearestMatch } from './edits.js';

/** Beyond this many possible pairs in one job, its events pair off in the order of their times. */
const MOST_COMPARED = 10_000;

export interface Arrival {
  readonly job: string;
  readonly stored: string | undefined;
  readonly schedule: Schedule;
}

/** The events of one job, or one stored schedule, of which some have gone and some have come. */
export interface Succession<T> {
  gone: EventRecord[];
  /** Each added event, and the removed event that it is an edit of. */
  come: Map<T, EventRecord | undefined>;
}

/** `renamed` gives the present name of a job that had another. */
export function pairOff<T extends Arrival>(
  gone: EventRecord[],
  come: T[],
  renamed: Map<string, string>,
  now: number,
): Succession<T>[] {
  if (gone.length === 0) return [];
  const groups = new Map<string, { gone: EventRecord[]; come: T[] }>();
  const groupOf = (job: string, stored: string | undefined) => (stored === undefined ? job : `\n${stored}`);
  for (const record of gone) {
    const name = groupOf(renamed.get(record.job) ?? record.job, record.stored);
    const group = groups.get(name) ?? { gone: [], come: [] };
    groups.set(name, group);
    group.gone.push(record);
  }
  for (const event of come) groups.get(groupOf(event.job, event.stored))?.come.push(event);
  return [...groups.values()].flatMap(({ gone, come }) =>
    come.length === 0 ? [] : { gone, come: pairs(gone, come, now) },
  );
}

function pairs<T extends Arrival>(
  gone: EventRecord[],
  come: T[],
  now: number,
): Map<T, EventRecord | undefined> {
  const paired = new Map<T, EventRecord | undefined>(come.map((event) => [event, undefined]));
  if (gone.length === 1 && come.length === 1) return paired.set(come[0] as T, gone[0]);
  const left = new Set(gone.toSorted((a, b) => a.next - b.next || 0));
  const join = (event: T, record: EventRecord | undefined) => {
    if (record && !paired.get(event) && left.delete(record)) paired.set(event, record);
  };

  // Events with the same schedule text pair first, even in another zone or under another name.
  const byText = new Map<string, EventRecord[]>();
  for (const record of [...left].reverse()) {
    const same = byText.get(record.text) ?? [];
    byText.set(record.text, same);
    same.push(record);
  }
  for (const event of come) join(event, byText.get(event.schedule.text)?.pop());

  const unpaired = come.filter((event) => !paired.get(event));
  const records = [...left];
  if (unpaired.length * records.length > MOST_COMPARED) {
    const inOrder = unpaired
      .map((event) => ({ event, next: event.schedule.next(now) }))
      .sort((a, b) => a.next - b.next || 0);
    for (const [index, { event }] of inOrder.entries()) join(event, records[index]);
    return paired;
  }
  const candidates = records.flatMap((record) =>
    unpaired.map((event) => ({ event, record, apart: apart(record, event.schedule) })),
  );
  for (const { event, record } of candidates.sort((a, b) => a.apart - b.apart || 0)) join(event, record);
  return paired;
}

/** How far the record's next due time would move. */
function apart({ next, anchor }: EventRecord, schedule: Schedule): number {
  if (next === NEVER) return NEVER;
  const byCount = schedule.kind === 'interval' && anchor !== undefined;
  return Math.abs((byCount ? schedule.next(anchor, anchor) : nearestMatch(schedule, next, 0)) - next);
}
