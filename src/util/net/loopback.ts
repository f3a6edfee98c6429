const LOOPBACK = /^(?:localhost|(?:::ffff:)?127(?:\.\d{1,3}){3}|::1|\[::1\])$/i;

/** Whether an address, or the host of a URL, can only be this machine. */
export function isLoopback(host: string): boolean {
  return LOOPBACK.test(host);
}
