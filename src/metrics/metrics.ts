import type * as Prometheus from 'prom-client';
import { waitsIn } from '../clock/leader/waits.js';
import type { LiveRun } from '../run/live-run.js';
import { waitsAmong } from '../status/processes.js';
import type { Wait } from '../store/register.js';
import { SECOND } from '../time/units.js';
import { requireOwn } from '../util/own-files.js';
import { systemTime, within } from '../util/time-source.js';
import { JobSeries } from './job-series.js';
import type { Survey } from './survey.js';
import { isOver } from './verdicts.js';

const { Counter, Gauge, Histogram, Registry } = requireOwn<typeof Prometheus>('prom-client');

/** A histogram is a dozen series, so only this many jobs get their own. */
const MOST_TIMED_JOBS = 100;
/** Half of the time that Prometheus gives a scrape by default. */
const PATIENCE = 5 * SECOND;

/** The clock's Prometheus metrics. They have their own registry, apart from any in the clock file. */
export class Metrics {
  readonly #registry = new Registry();
  readonly #jobs: JobSeries;
  readonly #timed = new Set<string>();
  readonly #duration = new Histogram({
    name: 'clockwork_attempt_duration_seconds',
    help: 'How long attempts took.',
    labelNames: ['job_name'],
    buckets: [0.01, 0.1, 0.5, 1, 5, 15, 60, 300, 900, 3600, 14_400],
    registers: [this.#registry],
  });
  readonly #lateness = new Histogram({
    name: 'clockwork_run_lateness_seconds',
    help: 'How long after their due time and jitter runs started.',
    buckets: [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 60, 900],
    registers: [this.#registry],
  });

  readonly #waiting = new Gauge({
    name: 'clockwork_waiting_runs',
    help: 'Runs that are due and are not going, by what they wait for.',
    labelNames: ['job_name', 'reason'],
    registers: [this.#registry],
  });

  constructor(readonly survey: Survey) {
    const { clock } = survey;
    this.#jobs = new JobSeries(survey);
    this.#registry.setDefaultLabels({ clock: clock.config.name });
    this.#reading(Gauge, 'clockwork_healthy', 'Whether /healthz answers 200.', () => !clock.health.problem);
    this.#reading(Gauge, 'clockwork_leader', 'Whether this process leads the clock.', () => survey.isLeading);
    this.#reading(Gauge, 'clockwork_running', 'Attempts that are going.', () => clock.runner.attempts.size);
    this.#reading(
      Gauge,
      'clockwork_waiting_for_worker',
      'Runs that are waiting for a worker to take them.',
      () => this.#waits().reduce((sum, wait) => sum + (wait.for === 'worker' ? wait.runs : 0), 0),
    );
    this.#reading(
      Counter,
      'clockwork_store_errors_total',
      'Times that the store failed.',
      () => clock.health.storeErrors,
    );
    this.#reading(Gauge, 'process_resident_memory_bytes', 'Memory in use.', () => process.memoryUsage.rss());
    this.#reading(
      Gauge,
      'process_start_time_seconds',
      'When it started.',
      () => performance.timeOrigin / SECOND,
    );
    clock.observers.push((run) => this.#observe(run));
  }

  /** If the store is down, this still answers, with the last known values. */
  async scrape(): Promise<{ type: string; body: Buffer[] }> {
    const { clock, isLeading, renew } = this.survey;
    if (isLeading && !clock.health.problem) await within(systemTime, PATIENCE, renew());
    this.#countWaits();
    const jobs = await this.#jobs.text();
    await clock.throttle.turn();
    const body = [Buffer.from(await this.#registry.metrics()), ...jobs];
    return { type: this.#registry.contentType, body };
  }

  #waits(): Wait[] {
    const { leader } = this.survey.clock.election;
    return leader ? waitsAmong(this.survey.open, waitsIn(leader.parts.admission)) : [];
  }

  #countWaits(): void {
    this.#waiting.reset();
    for (const { job, for: reason, runs } of this.#waits())
      this.#waiting.inc({ job_name: this.#jobs.labelOf({ job, stored: '' }), reason }, runs);
  }

  #reading(
    Kind: typeof Gauge | typeof Counter,
    name: string,
    help: string,
    read: () => number | boolean,
  ): void {
    const collect = () => {
      metric.reset();
      metric.inc(Number(read()));
    };
    const metric: Prometheus.Gauge | Prometheus.Counter = new Kind({
      name,
      help,
      collect,
      registers: [this.#registry],
    });
  }

  #observe(run: LiveRun): void {
    const { started, finished, outcome } = run;
    const label = this.#jobs.labelOf(run);
    if (isOver(run)) this.#jobs.count(label, outcome);
    if (started === undefined || finished === undefined || outcome === 'skipped') return;
    if (this.#timed.size < MOST_TIMED_JOBS) this.#timed.add(label);
    const timed = this.#timed.has(label) ? label : '(other)';
    this.#duration.observe({ job_name: timed }, (finished - started) / SECOND);
    // A backfill or a retry is meant to start long after its due time.
    if (run.attempt > 1 || run.asked !== undefined) return;
    const jitter = this.survey.clock.registry.events.get(run.event)?.delay ?? 0;
    this.#lateness.observe(Math.max(0, started - run.due - jitter) / SECOND);
  }
}
