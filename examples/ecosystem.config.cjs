// pm2 start ecosystem.config.cjs
module.exports = {
  apps: [
    {
      name: 'clock',
      cwd: __dirname,
      script: 'node_modules/clockwork/bin/clockwork.js',
      args: 'clock.ts',
      // The clock tells pm2 when it is ticking.
      wait_ready: true,
      listen_timeout: 30_000,
      // pm2 would kill it 1.6 s after asking it to stop. This allows for the 25 s of grace.
      kill_timeout: 30_000,
      // The signal goes to the clock alone, so that the commands it has started can finish.
      treekill: false,
      // Status 2 is a mistake in the clock file, which a restart cannot mend.
      stop_exit_codes: [2],
    },
  ],
};
