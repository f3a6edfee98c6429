// Finds which local user is at the other end of a connection. Only Linux tells, in its socket tables.
import { readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { type AddressInfo, type Socket, SocketAddress } from 'node:net';
import { endianness } from 'node:os';

const IPV4 = '/proc/net/tcp';
const IPV6 = '/proc/net/tcp6';
/** Matches a row's two ends and its user. It skips closed sockets (inode 0), which may show as root's. */
const OPEN_SOCKET = /^ *\d+: (\w+):(\w+) (\w+):(\w+)(?: +\S+){4} +(\d+) +\S+ +[1-9]/gm;
/** How many times to read the tables, since a table that changes during a read can omit a row. */
const READINGS = 3;

type End = Partial<Pick<AddressInfo, 'address' | 'port'>>;

const known = new WeakMap<Socket, Promise<number | undefined>>();

/** Whether the system can identify users. The test is to look up the owner of the listening socket. */
export function canTellUsers(listening: AddressInfo): boolean {
  const [table, address] = listening.family === 'IPv4' ? [IPV4, '0.0.0.0'] : [IPV6, '::'];
  try {
    return ownerIn(readFileSync(table, 'latin1'), listening, { address, port: 0 }) !== undefined;
  } catch {
    return false;
  }
}

/** Whether the connection is from this process's user, or from root, who can read the store anyway. */
export async function isFromOwnUser(socket: Socket): Promise<boolean> {
  const { remoteAddress, remotePort, localAddress, localPort } = socket;
  const owner =
    known.get(socket) ??
    ownerOf({ address: remoteAddress, port: remotePort }, { address: localAddress, port: localPort });
  known.set(socket, owner);
  const user = await owner;
  return user !== undefined && (user === 0 || user === process.geteuid?.());
}

async function ownerOf(near: End, far: End): Promise<number | undefined> {
  for (let reading = 0; reading < READINGS; reading++) {
    for (const table of [IPV4, IPV6]) {
      const owner = ownerIn(await readFile(table, 'latin1').catch(() => ''), near, far);
      if (owner !== undefined) return owner;
    }
  }
  return undefined;
}

function ownerIn(table: string, near: End, far: End): number | undefined {
  for (const [, address = '', port = '', peer = '', peerPort = '', user] of table.matchAll(OPEN_SOCKET))
    if (isAt(near, address, port) && isAt(far, peer, peerPort)) return Number(user);
  return undefined;
}

function isAt(end: End, address: string, port: string): boolean {
  const plain = (text = '') => text.replace(/^::ffff:/, '');
  return end.port === Number.parseInt(port, 16) && plain(end.address) === plain(addressOf(address));
}

/** The tables give an address as 32-bit words in the machine's byte order. */
function addressOf(hex: string): string {
  const bytes = Buffer.from(hex, 'hex');
  if (endianness() === 'LE') bytes.swap32();
  if (bytes.length === 4) return bytes.join('.');
  const address = bytes.toString('hex').replace(/.{4}(?!$)/g, '$&:');
  return new SocketAddress({ address, family: 'ipv6' }).address;
}
