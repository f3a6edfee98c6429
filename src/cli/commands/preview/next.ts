import { checkTarget } from '../../../api/asking/targets.js';
import type { Flags } from '../../../api/host/flags.js';
import { readCount } from '../../../api/upcoming.js';
import { numberOf } from '../../../define/options.js';
import type { ScheduledEvent } from '../../../schedule/scheduled-event.js';
import { walkTimeline } from '../../../schedule/timeline.js';
import { openStore } from '../../../store/open.js';
import { NEVER } from '../../../time/units.js';
import { parseMoment } from '../../../time/when.js';
import { maskedName } from '../../../util/command-secrets.js';
import { messageOf, UsageError } from '../../../util/errors.js';
import { quote } from '../../../util/text.js';
import { loadClock } from '../../clock-file.js';
import { fromNow, localTime, print, printJson, printTable, reserveStdout } from '../../print.js';

const DEFAULT_COUNT = 10;
const MOST = 100_000;

interface NextFlags extends Flags {
  from?: string;
  until?: string;
  count?: string;
}

export async function next(file: string, typed: string | undefined, flags: NextFlags): Promise<number> {
  reserveStdout();
  const job = typed && maskedName(typed);
  const given = flags.count === undefined ? undefined : readCount(numberOf(flags.count), '--count');
  const { declarations } = await loadClock(file, flags);
  if (job !== undefined && !declarations.jobNames.includes(job))
    await checkTarget(await openStore('memory', ''), job, declarations.jobNames);
  const now = Date.now();
  const from = flags.from === undefined ? now : parseMoment(flags.from, '--from', declarations.tz);
  const until = flags.until === undefined ? NEVER : parseMoment(flags.until, '--until', declarations.tz);
  if (until < from)
    throw new UsageError(`--until ${quote(flags.until)} is before the start. Make it later, or pass --from.`);
  const count = given ?? (until === NEVER ? DEFAULT_COUNT : MOST + 1);

  const runs: { event: ScheduledEvent; due: number }[] = [];
  await walkTimeline(
    declarations,
    { from, until, job },
    {
      visit(event, due, thrown) {
        if (thrown)
          console.error(`${event.job}: "if" threw, so this run would fail: ${messageOf(thrown.error)}`);
        return runs.length < count && runs.push({ event, due }) < count;
      },
      gaveUp: ({ job }, time) =>
        console.error(`${job}: "if" kept saying no, and was not asked past ${localTime(time, 'UTC')} UTC.`),
    },
  );
  if (runs.length > MOST)
    throw new UsageError('That is over 100,000 runs. Pass --count, or an earlier --until.');

  if (flags.json) printJson(runs.map(({ event, due }) => ({ job: event.job, due: new Date(due) })));
  else if (runs.length === 0)
    print(
      'No runs are due.',
      ...(declarations.jobs.size > 0 ? ['For stored schedules, see "clockwork status".'] : []),
    );
  else {
    const rows = runs.map(({ event, due }) => ({
      cells: [localTime(due, event.tz), event.zone.name, fromNow(due, now), event.job],
    }));
    printTable(['DUE', 'ZONE', 'WHEN', 'JOB'], rows);
  }
  return 0;
}
