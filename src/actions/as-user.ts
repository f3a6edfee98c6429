import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { ownFile } from '../util/own-files.js';

const PASSWD = '/etc/passwd';
/** The environment that cron gives a job, apart from the crontab's variables and the user's name and home. */
export const BARE_ENVIRONMENT = { PATH: '/usr/bin:/bin' };

export interface User {
  name: string;
  uid: number;
  gid: number;
  home: string;
}

export interface Launch {
  argv: string[];
  cwd: string;
  env: Record<string, string | undefined>;
}

export function findUser(name: string): User | undefined {
  const entry = passwd(name)
    .split('\n')
    .find((line) => line.startsWith(`${name}:`));
  const [, , uid, gid, , home = '/'] = entry?.split(':') ?? [];
  return entry ? { name, uid: Number(uid), gid: Number(gid), home } : undefined;
}

/**
 * Wraps `launch` so that it runs as `user`. Node's `uid` option would drop the user's other groups, so a
 * go-between process sets them. The go-between starts as root, so it gets none of the job's environment.
 */
export function asUser(user: User, launch: Launch): Launch {
  const goBetween = fileURLToPath(ownFile('actions/become-user.js', 'A command of another user'));
  const CLOCKWORK_LAUNCH = JSON.stringify({ user, ...launch });
  return { argv: [process.execPath, goBetween], cwd: '/', env: { CLOCKWORK_LAUNCH } };
}

function passwd(name: string): string {
  try {
    // Unlike /etc/passwd, getent also knows users from LDAP and similar services.
    return execFileSync('getent', ['passwd', '--', name], { encoding: 'utf8', stdio: 'pipe', timeout: 5000 });
  } catch {
    return readFileSync(PASSWD, 'utf8');
  }
}

export function localUserNames(): Set<string> {
  return new Set(existsSync(PASSWD) ? readFileSync(PASSWD, 'utf8').match(/^[^:#\n]+/gm) : []);
}
