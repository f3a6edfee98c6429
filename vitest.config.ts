import { defineConfig } from 'vitest/config';

/** The files that `npm run test:slow` runs, and `npm test` leaves out. */
const SLOW = [
  // Other tools' builds and installs, and the manual's examples.
  'project/{bundles,deploy,examples,install,manual,recipes,surface,surface-output,surface-types}',
  'load/{clock-file,toolchains}',
  'api/transactions',
  // Long random searches, and large cases.
  'proof/*',
  '**/*{fuzz,properties,property}',
  'alerts/policy',
  'define/limits',
  'clock/paging',
  // A browser.
  'web/{actions,buttons,deployed,jobs,many,mounted,page,states}',
  // Brokers, and PostgreSQL's faults and copies.
  'actions/{brokers,queues/beanstalkd,queues/bullmq,queues/pg-boss,queues/rabbitmq,queues/replicas}',
  'clock/workers',
  'cli/postgres',
  'store/postgres/{copies,faults,plans,servers,waiting}',
  // Tests that start the binary many times, or several of it at once.
  'alerts/binary',
  'cli/{control,daemon,durability,other-users,project,state}',
  'clock/handover',
  'store/releases/{migrate,names,waiting}',
  'store/sqlite/locks',
].map((pattern) => `test/${pattern}.test.ts`);

export default defineConfig({
  test: {
    projects: [
      { extends: true, test: { name: 'quick', include: ['test/**/*.test.ts'], exclude: SLOW } },
      { extends: true, test: { name: 'slow', include: SLOW } },
    ],
    // Tests mostly wait for other processes, so even a small machine has room for several files at once.
    maxWorkers: 3,
    // Many tests start real processes and servers, on machines that may be busy.
    testTimeout: 60_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 30_000, interval: 25 } },
  },
});
