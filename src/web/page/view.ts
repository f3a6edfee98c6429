// The reader's filters and selection. They are kept in the URL, so any view can be shared as a link.

export type View = Partial<
  Record<
    'job' | 'show' | 'parts' | 'q' | 'state' | 'since' | 'until' | 'page' | 'after' | 'event' | 'run',
    string
  >
>;
/** Falsy values are left out. */
export type Query = Record<string, string | number | false | undefined>;

/** Builds on this module's URL. The page's URL may lack a slash, or hold a password that fetch refuses. */
export function urlOf(path: string, query: Query = {}): string {
  const { origin, pathname } = new URL('..', import.meta.url);
  const search = String(new URLSearchParams(withoutEmpty(query)));
  return `${origin}${pathname}${path}${search && `?${search}`}`;
}

export function withoutEmpty(query: Query): Record<string, string> {
  return Object.fromEntries(
    Object.entries(query).flatMap(([name, value]) => (value ? [[name, `${value}`]] : [])),
  );
}

export function linkTo(view: Query): string {
  return `#${new URLSearchParams(withoutEmpty(view))}`;
}

/** The link to the runs of a job, or of exactly one of its schedules. */
export function runsOf({ job, stored }: { job: string; stored?: string | undefined }): string {
  return linkTo({ job, show: 'runs', q: stored && `"${stored}"` });
}

export const STATES = {
  runs: {
    '': 'Any',
    running: 'Running',
    waiting: 'Waiting',
    failed: 'Failed',
    dismissed: 'Dismissed or retried',
    succeeded: 'Succeeded',
    missed: 'Missed',
    skipped: 'Skipped',
    cancelled: 'Cancelled',
  },
  schedules: { '': 'Any', paused: 'Paused' },
};

export function tabOf(view: View): keyof typeof STATES {
  return view.show === 'runs' ? 'runs' : 'schedules';
}

/** Reads the view from the URL's fragment, and drops invalid values. */
export function viewInAddress(): View {
  const view: View = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  if (!/^[1-9]\d{0,8}$/.test(view.page ?? '')) delete view.page;
  for (const name of ['since', 'until'] as const) if (!/^\d{1,14}$/.test(view[name] ?? '')) delete view[name];
  if (!Object.hasOwn(STATES[tabOf(view)], view.state ?? '')) delete view.state;
  return withoutEmpty(view);
}

/** Formats a time as the value of a datetime-local input. */
export function inField(time: string | undefined): string {
  if (!time) return '';
  const date = new Date(Number(time));
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
}
