// sh takes a pipeline's status from its last command, so "pg_dump app | gzip" hides a failed dump.
import { existsSync, realpathSync } from 'node:fs';

const [SH, BASH] = ['/bin/sh', '/bin/bash'];

/**
 * A bash prelude that checks the last pipeline before each command, and as each function or shell ends.
 * `pipefail` would not do: it counts SIGPIPE (141) as a failure, which sends "ps ax | grep -q x || start"
 * down the wrong branch. The prelude is one line, so that the shell's messages keep their line numbers.
 */
const WATCH = `
  clockwork_look='
    clockwork_all=($? "\${PIPESTATUS[@]}");
    [ "$clockwork_shell" = "$BASH_SUBSHELL" ] || { clockwork_shell=$BASH_SUBSHELL; trap "$clockwork_end" EXIT RETURN; };
    [ "$clockwork_all\${clockwork_all[\${#clockwork_all[@]}-1]}" != 00 ] ||
    for clockwork_status in "\${clockwork_all[@]}"; do case $clockwork_status in 0|141) ;; *)
      echo A pipeline failed: its commands exited with "\${clockwork_all[@]:1}" >&3;
      trap - DEBUG EXIT RETURN; exit "$clockwork_status";;
    esac; done';
  clockwork_end='eval "$clockwork_look" 3>&2 2>/dev/null';
  set -T; trap "{ $clockwork_look; } 3>&2 2>/dev/null" DEBUG;
`.replace(/\s+/g, ' ');

/** The argv for a shell command. It fails if any command of a pipeline fails, except by SIGPIPE. */
export function argvOf(text: string): string[] {
  if (!/(?<!\|)\|(?!\|)/.test(text) || /\|\|\s*(true|:)\s*$/.test(text)) return [SH, '-c', text];
  if (existsSync(BASH)) {
    const likeDash = realpathSync(SH).endsWith('dash') ? ['+B', '-O', 'xpg_echo'] : [];
    return [BASH, '--norc', ...likeDash, '-c', WATCH + text, SH];
  }
  // BusyBox has only pipefail, so a pipeline whose reader stops early is left as it is.
  const stopsEarly = /\|\s*(head\b|grep\b[^|]*\s-\w*[qml]|sed\b[^|]*q|awk\b[^|]*exit|read\b)/.test(text);
  return [SH, '-c', stopsEarly ? text : `(set -o pipefail) 2>/dev/null && set -o pipefail; ${text}`];
}
