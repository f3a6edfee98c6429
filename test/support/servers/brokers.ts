import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { freePort, needs } from '../machine.js';

export const REDIS = needs('redis-server', 'redis-server');
export const BEANSTALKD = needs('beanstalkd', 'beanstalkd');
// Debian's rabbitmq-server on the PATH is a wrapper that changes user, so the real one is looked for beside this.
const RABBITMQ_ENV = needs('rabbitmq-env', 'rabbitmq-server', ['/usr/lib/rabbitmq/bin']);
export const RABBITMQ = RABBITMQ_ENV?.replace(/env$/, 'server');

/** Benchmarks and the soak start these servers too, so it waits without the test runner's help. */
async function listening(port) {
  for (const deadline = Date.now() + 100_000; ; await sleep(50)) {
    const socket = connect(port, '127.0.0.1');
    try {
      await once(socket, 'connect');
      return;
    } catch (error) {
      if (Date.now() > deadline) throw error;
    } finally {
      socket.destroy();
    }
  }
}

/** Starts a server and waits until it listens on `port`. */
async function serve(program, args, port, options = {}) {
  const child = spawn(program, args, { stdio: 'ignore', ...options });
  const exited = once(child, 'exit');
  const kill = async () => {
    child.kill('SIGKILL');
    await exited;
  };
  try {
    await listening(port);
  } catch (error) {
    await kill();
    throw error;
  }
  return { port, pid: child.pid, remove: kill };
}

export async function startRedis(args = [], config = undefined) {
  const port = await freePort();
  const flags = ['--bind', '127.0.0.1', '--port', String(port), '--save', '', ...args];
  return serve(REDIS, config ? [config, ...flags] : flags, port);
}

/** Three primaries, which share the slots. */
export async function startRedisCluster() {
  const dir = mkdtempSync(join(tmpdir(), 'clockwork-redis-'));
  const nodes = [];
  for (const index of [0, 1, 2]) {
    const bus = await freePort();
    const args = [
      '--cluster-enabled',
      'yes',
      '--cluster-port',
      String(bus),
      '--cluster-config-file',
      join(dir, `${index}.conf`),
    ];
    const node = await startRedis(args);
    nodes.push({ ...node, bus });
    await tellRedis(
      node.port,
      'cluster',
      'addslotsrange',
      5462 * index,
      Math.min(16_383, 5462 * index + 5461),
    );
    await tellRedis(node.port, 'cluster', 'meet', '127.0.0.1', nodes[0].port, nodes[0].bus);
  }
  for (const { port } of nodes)
    while (!/cluster_state:ok/.test(await tellRedis(port, 'cluster', 'info'))) await sleep(100);
  const remove = () =>
    Promise.all(nodes.map((node) => node.remove())).then(() => rmSync(dir, { recursive: true }));
  return { nodes, remove };
}

export async function tellRedis(port, ...command) {
  const client = new Redis(port, '127.0.0.1');
  return client.call(...command).finally(() => client.disconnect());
}

export async function startBeanstalkd(args = []) {
  const port = await freePort();
  return serve(BEANSTALKD, ['-l', '127.0.0.1', '-p', String(port), ...args], port);
}

/** A RabbitMQ node with its own folder and its own epmd, all of whose ports are on loopback. */
export async function startRabbitmq() {
  const dir = mkdtempSync(join(tmpdir(), 'clockwork-rabbitmq-'));
  const epmdPort = await freePort();
  const epmd = await serve('epmd', ['-address', '127.0.0.1', '-port', String(epmdPort)], epmdPort);
  const port = await freePort();
  writeFileSync(join(dir, 'plugins'), '[].');
  writeFileSync(join(dir, 'rabbitmq.conf'), `listeners.tcp.1 = 127.0.0.1:${port}\n`);
  const env = {
    PATH: process.env.PATH,
    HOME: dir,
    // Makes the script become the server, where it would otherwise be its parent.
    RUNNING_UNDER_SYSTEMD: 'true',
    ERL_EPMD_PORT: String(epmdPort),
    ERL_EPMD_ADDRESS: '127.0.0.1',
    RABBITMQ_NODENAME: 'clockwork@localhost',
    RABBITMQ_DIST_PORT: String(await freePort()),
    RABBITMQ_CONF_ENV_FILE: join(dir, 'env.conf'),
    RABBITMQ_CONFIG_FILE: join(dir, 'rabbitmq.conf'),
    RABBITMQ_ENABLED_PLUGINS_FILE: join(dir, 'plugins'),
    RABBITMQ_MNESIA_BASE: join(dir, 'data'),
    RABBITMQ_LOG_BASE: join(dir, 'log'),
    RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS: '+S 1 +sbwt none -kernel inet_dist_use_interface {127,0,0,1}',
  };
  const cleanUp = async () => {
    await epmd.remove();
    rmSync(dir, { recursive: true, force: true, maxRetries: 5 });
  };
  try {
    const node = await serve(RABBITMQ, [], port, { cwd: dir, env });
    return { port, remove: () => node.remove().then(cleanUp) };
  } catch (error) {
    await cleanUp();
    throw error;
  }
}
