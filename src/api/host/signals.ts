import { failureOf, logFailure } from '../../run/failure.js';
import { SECOND } from '../../time/units.js';
import type { Session } from '../session.js';
import { daemon } from './daemon.js';
import { findLauncher, isUnderNohup, watchLauncher } from './launcher.js';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT'] as const;
const launcher = findLauncher();

/** Handles the process's signals and uncaught errors for a session. */
export class Signals {
  /** Resolves when something has asked the clock to stop. */
  readonly asked: Promise<void>;
  readonly #session: Session;
  readonly #listeners: [string, (argument: unknown) => void][];
  #ask: () => void = () => {};
  #askedAt: number | undefined;
  #crashed = false;
  #detached = false;

  constructor(session: Session) {
    this.#session = session;
    this.asked = new Promise((resolve) => {
      this.#ask = resolve;
    });
    this.#listeners = [
      ...SIGNALS.map((signal): [string, () => void] => [signal, () => this.#signalled(signal)]),
      [
        'unhandledRejection',
        (error) => this.#stray(error, 'A promise was rejected with nothing to catch it; the clock goes on'),
      ],
      ['uncaughtException', (error) => this.#crash(error)],
      ['exit', () => this.#exited()],
    ];
    for (const [event, listener] of this.#listeners) process.on(event, listener);
    if (launcher) {
      watchLauncher(launcher, () => {
        if (!this.#detached) this.stop('The npm that started the clock has gone');
      });
    }
  }

  stop(why?: string, isPatient = false): void {
    if (why && this.#askedAt === undefined) this.#session.log.write('info', `${why}; stopping`);
    this.#askedAt ??= performance.now();
    // Stop right now, so that no run starts before the code that awaits `asked` resumes.
    void this.#session.stop(isPatient);
    this.#ask();
  }

  /** Drains the clock, and gives the exit status. */
  async status(): Promise<number> {
    const clean = await this.#session.stop();
    return clean && !this.#crashed ? 0 : 1;
  }

  remove(): void {
    this.#detached = true;
    for (const [event, listener] of this.#listeners) process.off(event, listener);
  }

  #signalled(signal: string): void {
    if (signal === 'SIGHUP' && (daemon.isOne || isUnderNohup())) {
      this.#detached = true;
      return;
    }
    // One Ctrl-C can arrive twice: from the terminal, and again from npm. A platform may repeat its SIGTERM.
    if (signal === 'SIGINT' && performance.now() - (this.#askedAt ?? Infinity) >= SECOND)
      this.#session.hurry();
    // "clockwork stop" and "restart" send SIGQUIT.
    this.stop(`Got ${signal}`, signal === 'SIGQUIT');
  }

  #crash(error: unknown): void {
    this.#crashed = true;
    this.#stray(error, 'An exception was thrown outside any run, so the clock is stopping');
    if (daemon.mayAlert()) void this.#session.alertToCrash(failureOf(error));
    this.stop();
  }

  #exited(): void {
    const { log, runner } = this.#session.process;
    if (!runner.isBusy) return;
    log.write('error', 'process.exit() was called during a run, which will be recorded as interrupted');
  }

  #stray(thrown: unknown, consequence: string): void {
    const { log, hooks } = this.#session.process;
    const failure = failureOf(thrown);
    logFailure(log, failure);
    log.write('error', consequence);
    hooks.tell('error', failure.error);
  }
}
