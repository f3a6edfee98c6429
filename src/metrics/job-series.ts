import { hash } from 'node:crypto';
import type { EventRecord } from '../store/records.js';
import type { Outcome } from '../store/runs/run.js';
import { NEVER, SECOND } from '../time/units.js';
import type { Survey } from './survey.js';

/** The label of all jobs that only stored schedules name, since an application may make any number. */
const STORED = '(stored)';

/** The first word of a command, after any plain assignments. */
const PROGRAM = /^(?:\w+=[\w*./:,-]* )*([\w./~-]+)(?: |$)/;

/** A counter must be seen at zero for its first increase to count. */
const NO_RUNS: Counts = { succeeded: 0, failed: 0, 'timed-out': 0 };

type Counts = Partial<Record<Outcome, number>>;

/** The events of one job, taken together. Times are in ms. */
interface Standing {
  failing: number;
  paused: number;
  succeeded?: number;
  next?: number;
  unfinished?: number;
}

const GAUGES: [name: string, help: string, key: keyof Standing, unit: number][] = [
  ['failing_events', 'Events whose last finished run failed, timed out or was interrupted.', 'failing', 1],
  ['paused_events', 'Events that are paused.', 'paused', 1],
  ['last_success_timestamp_seconds', 'When the last successful run finished.', 'succeeded', SECOND],
  ['next_due_timestamp_seconds', 'When the next run is due to start, with its jitter.', 'next', SECOND],
  ['unfinished_due_timestamp_seconds', 'When the oldest run that is not over was due.', 'unfinished', SECOND],
];

/** Writes each job's series in batches. prom-client writes a metric in one go, which could delay a tick. */
export class JobSeries {
  readonly #counts = new Map<string, Counts>();
  #fileJobs = new Set<string>();
  #version = -1;

  constructor(readonly survey: Survey) {}

  labelOf({ job, stored }: { job: string; stored?: string | undefined }): string {
    const { events, jobs, version, givenNames } = this.survey.clock.declarations;
    const label = !givenNames || givenNames.has(job) ? job : withoutArguments(job);
    if (stored === undefined) return label;
    if (version !== this.#version) {
      this.#version = version;
      this.#fileJobs = new Set(events.map((event) => event.job));
    }
    return jobs.has(job) || this.#fileJobs.has(job) ? label : STORED;
  }

  count(label: string, outcome: Outcome): void {
    const counts = this.#counts.get(label) ?? { ...NO_RUNS };
    counts[outcome] = (counts[outcome] ?? 0) + 1;
    this.#counts.set(label, counts);
  }

  /** Only the leader reports gauges, so that a standby's stale data raises no alert. */
  async text(): Promise<Buffer[]> {
    const { isLeading, clock } = this.survey;
    const standings = await this.#standings();
    const jobs = [...standings.keys()];
    const own = `clock="${escaped(clock.config.name)}"`;
    const labels = (job: string) => `${own},job_name="${escaped(job)}"`;
    const parts = await this.#family(
      'runs_total',
      'counter',
      'Runs that are over, by outcome.',
      jobs,
      (job) =>
        Object.entries(this.#counts.get(job) ?? NO_RUNS).map(
          ([key, count]) => `{${labels(job)},outcome="${key}"} ${count}`,
        ),
    );
    for (const [name, help, key, unit] of isLeading ? GAUGES : []) {
      const family = await this.#family(name, 'gauge', help, jobs, (job) => {
        const value = standings.get(job)?.[key];
        return value === undefined ? [] : [`{${labels(job)}} ${value / unit}`];
      });
      parts.push(...family);
    }
    return parts;
  }

  async #family(
    name: string,
    type: string,
    help: string,
    jobs: string[],
    samples: (job: string) => string[],
  ) {
    const parts = [Buffer.from(`\n# HELP clockwork_${name} ${help}\n# TYPE clockwork_${name} ${type}\n`)];
    for await (const lot of this.survey.clock.throttle.lots(jobs, 250)) {
      const lines = lot.flatMap(samples).map((sample) => `clockwork_${name}${sample}\n`);
      parts.push(Buffer.from(lines.join('')));
    }
    return parts;
  }

  async #standings(): Promise<Map<string, Standing>> {
    const { clock } = this.survey;
    const standings = new Map<string, Standing>();
    const of = (label: string): Standing => {
      const standing = standings.get(label) ?? { failing: 0, paused: 0 };
      standings.set(label, standing);
      return standing;
    };
    const { events } = clock.registry;
    const pagedOut = this.survey.stored.filter(({ id }) => !events.has(id));
    for await (const lot of clock.throttle.lots([...events.values(), ...pagedOut], 500)) {
      for (const event of lot) this.#add(of(this.labelOf(event)), event);
    }
    for (const { job, oldest } of this.survey.open) {
      const standing = of(this.labelOf({ job, stored: '' }));
      standing.unfinished = Math.min(standing.unfinished ?? NEVER, oldest);
    }
    for (const label of clock.declarations.jobs.keys()) of(label);
    for (const label of this.#counts.keys()) of(label);
    return standings;
  }

  #add(standing: Standing, event: EventRecord): void {
    const { succeeded, failing } = this.survey.verdicts.of(event.id) ?? {};
    if (succeeded !== undefined) standing.succeeded = Math.max(standing.succeeded ?? 0, succeeded);
    if (this.survey.isPaused(event)) {
      standing.paused++;
      return;
    }
    if (failing) standing.failing++;
    if (event.next !== NEVER)
      standing.next = Math.min(
        standing.next ?? NEVER,
        event.next + (this.survey.clock.registry.events.get(event.id)?.delay ?? 0),
      );
  }
}

/** Anyone may read the metrics, so a command is shown as its program and a digest. */
function withoutArguments(command: string): string {
  const program = PROGRAM.exec(command)?.[1] ?? 'command';
  return program === command ? command : `${program} [${hash('sha256', command).slice(0, 8)}]`;
}

function escaped(label: string): string {
  return label.replace(/["\\]/g, '\\$&');
}
