// Starts pg-boss on the store's kind of connection, with the same URL rules, time limits and reconnecting.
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
  /** Only our own schema gets upkeep and migrations, which would ignore an application's settings. */
  isOurs: boolean;
}

/** The time limit of pg-boss's migrations and upkeep, which it sends as transactions. */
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
    /** Makes a new instance at each call, since an instance whose start failed cannot be started again. */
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
