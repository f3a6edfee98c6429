import type { Declarations } from '../../define/declarations.js';
import type { Rename } from '../../store/records.js';

export interface Renames {
  /** The present name of each job that had another. */
  renamed: Map<string, string>;
  /** The renames that the store does not have yet. */
  news: Rename[];
}

/** The renames that a file states with `formerly`, and those on record that it takes back, as a rollback does. */
export function renamesOf({ events, jobs }: Declarations, known: Rename[], now: number): Renames {
  const renamed = new Map<string, string>();
  for (const [job, { options }] of jobs)
    for (const former of options.formerly ?? []) renamed.set(former, job);
  for (const { job, options } of events)
    if (options.formerly) for (const former of options.formerly) renamed.set(former, job);
  const inFile = new Set(known.length === 0 ? [] : [...jobs.keys(), ...events.map(({ job }) => job)]);
  const times = new Map<string, number>();
  const formers = new Map<string, Rename[]>();
  for (const rename of known) {
    const { job, former, time } = rename;
    times.set(`${job}\n${former}`, time);
    formers.set(job, [...(formers.get(job) ?? []), rename]);
    if (inFile.has(former) && !inFile.has(job) && !renamed.has(job)) renamed.set(job, former);
  }
  const news: Rename[] = [];
  for (const [former, job] of renamed) {
    const [there = -1, back = -1] = [times.get(`${job}\n${former}`), times.get(`${former}\n${job}`)];
    if (there > back) continue;
    for (const older of formers.get(former) ?? []) if (older.former !== job) news.push({ ...older, job });
    news.push({ job, former, time: Math.max(now, back + 1) });
  }
  return { renamed, news };
}
