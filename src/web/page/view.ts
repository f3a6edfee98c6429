// What the reader has chosen. It lives in the address, so each view can be passed on.

export type View = Partial<
  Record<
    'job' | 'show' | 'parts' | 'q' | 'state' | 'since' | 'until' | 'page' | 'after' | 'event' | 'run',
    string
  >
>;
/** What is falsy is left out. */
export type Query = Record<string, string | number | false | undefined>;

/** The page's own address may lack its last slash, or have a password in it, which fetch refuses. */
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

/** An address can be typed, so what makes no sense is left out. */
export function viewInAddress(): View {
  const view: View = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  if (!/^[1-9]\d{0,8}$/.test(view.page ?? '')) delete view.page;
  for (const name of ['since', 'until'] as const) if (!/^\d{1,14}$/.test(view[name] ?? '')) delete view[name];
  if (!Object.hasOwn(STATES[tabOf(view)], view.state ?? '')) delete view.state;
  return withoutEmpty(view);
}

/** A time as a field of type datetime-local has it. */
export function inField(time: string | undefined): string {
  if (!time) return '';
  const date = new Date(Number(time));
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
}
