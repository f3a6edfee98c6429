// A pg-boss that reaches PostgreSQL as the store does: by its reading of the URL, with its time limits and its reconnecting.
import type { Connections } from '../../store/postgres/connections.js';
import { findUserPackage } from '../../util/user-package.js';

/** What versions 10 to 12 have in common. */
export interface OwnBoss {
  on(event: 'error', listener: (error: unknown) => void): unknown;
  start(): Promise<unknown>;
  stop(options: object): Promise<unknown>;
  isInstalled(): Promise<boolean>;
  getQueue(name: string): Promise<unknown>;
  createQueue(name: string, options?: object): Promise<unknown>;
  insert(...args: [jobs: object[]] | [name: string, jobs: object[]]): Promise<unknown>;
  fetch<Data>(name: string, options: object): Promise<{ id: string; data: Data }[]>;
  deleteJob(name: string, ids: string[]): Promise<unknown>;
}
type BossClass = new (options: object) => OwnBoss;

export interface BossSchema {
  name: string;
  /** Only then does it get pg-boss's upkeep and migrations, which would follow our settings and not the application's. */
  isOurs: boolean;
}

/** Only for making or changing tables, and for upkeep, which pg-boss sends as a transaction. */
const UPKEEP_LIMIT = 60_000;

export function findBoss(by: string, folder?: string) {
  const install = Number.parseInt(process.versions.node, 10) < 22 ? 'pg-boss@10' : 'pg-boss';
  const found = findUserPackage<BossClass & { PgBoss?: BossClass }>('pg-boss', {
    by,
    majors: [10, 12],
    install,
    folder,
  });
  return {
    major: found.major,
    /** An instance whose start has failed cannot be started again, so each call makes its own. */
    async start(
      connections: Connections,
      schema: BossSchema,
      trouble: (error: unknown) => void,
    ): Promise<OwnBoss> {
      const module = found.load();
      const make = (migrate: boolean) =>
        new (module.PgBoss ?? module)({
          db: {
            executeSql: (text: string, values?: unknown[]) =>
              connections.query(text, values, /^\s*BEGIN/.test(text) ? UPKEEP_LIMIT : undefined),
          },
          schema: schema.name,
          migrate,
          supervise: schema.isOurs,
          schedule: false,
          registerInstance: false,
          openTelemetry: { enabled: false },
        });
      const boss = make(schema.isOurs || !(await make(false).isInstalled()));
      boss.on('error', trouble);
      try {
        await boss.start();
        return boss;
      } catch (error) {
        stopBoss(boss);
        throw error;
      }
    },
  };
}

export function stopBoss(boss: OwnBoss): void {
  boss.stop({ graceful: false, wait: false }).catch(() => {});
}
