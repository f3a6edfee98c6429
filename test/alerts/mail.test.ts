// Each recipient gets one copy, however slow or choosy the server is.
import { describe, expect, test } from 'vitest';
import { Outbox } from '../../src/alerts/outbox.js';
import { send } from '../../src/alerts/send.js';
import { patienceFor, readNotify } from '../../src/define/destinations.js';
import { FakeTime } from '../support/fake-clock.js';
import { clockwork, folder } from '../support/process.js';
import { mailReceiver } from '../support/servers/receivers.js';

const urlOf = ({ address }) => `smtp://${address}?to=ops@example.com,gone@example.com`;

function alertTo(server) {
  const [time, logs] = [new FakeTime('2027-01-01'), []];
  const [to] = readNotify(urlOf(server), 'notify');
  const receiver = {
    key: 'k',
    name: 'mail',
    spacing: 0,
    patience: patienceFor(to.service),
    take: (alert, signal) => send(to, alert, signal),
  };
  const outbox = new Outbox(
    () => [receiver],
    time,
    { write: (_, line) => logs.push(line) },
    () => {},
  );
  outbox.addLoose({ id: 'abc', message: 'a failed' });
  return { time, logs, isDone: () => expect.poll(() => outbox.size).toBe(0) };
}

test('a server that keeps the mail, and answers minutes later, is sent it once', async () => {
  const held = [];
  const server = await mailReceiver(undefined, { answer: (done) => held.push(done) });
  const { time, logs, isDone } = alertTo(server);
  await expect.poll(() => held).toHaveLength(1);
  await time.pass('9m');
  held[0]();
  await isDone();
  expect([server.mails.length, logs]).toEqual([1, []]);
});

test('an address that is refused is named, and the others get no second copy', async () => {
  const server = await mailReceiver(undefined, { refusalOf: (address) => address.startsWith('gone') && 550 });
  const { logs, isDone } = alertTo(server);
  await isDone();
  expect([server.mails.map(({ recipients }) => recipients), logs]).toEqual([
    [['ops@example.com']],
    [expect.stringContaining('not for gone@example.com (550')],
  ]);
  expect(
    await clockwork(folder({ 'clock.js': '' }), ['notify', 'clock.js', '--notify', urlOf(server)]).ended,
  ).toMatchObject({ status: 1, stdout: expect.stringContaining('gone@example.com') });
});

test('one that is put off is tried again, alone', async () => {
  let isBusy = true;
  const server = await mailReceiver(undefined, {
    refusalOf: (address) => isBusy && address.startsWith('gone') && 451,
  });
  const { time, logs, isDone } = alertTo(server);
  await expect.poll(() => logs).toHaveLength(1);
  isBusy = false;
  await time.pass('2s');
  await isDone();
  expect(server.mails.map(({ recipients }) => recipients)).toEqual([
    ['ops@example.com'],
    ['gone@example.com'],
  ]);
});

describe('a server that has no STARTTLS', () => {
  const alert = { id: 'abc', message: 'a failed' };
  const sendTo = (url) => send(readNotify(url, 'notify')[0], alert, new AbortController().signal);
  /** It leads to the receiver too, but is no loopback address, so it stands for another machine. */
  const afar = ({ address }) => address.replace('127.0.0.1', '0.0.0.0');

  test.each(['', '&requireTLS=false', '&ignoreTLS=true', '&opportunisticTLS=true'])(
    'is not sent the password, on another machine %s',
    async (query) => {
      const server = await mailReceiver('hunter2');
      await expect(sendTo(`smtp://me:hunter2@${afar(server)}?to=ops@example.com${query}`)).rejects.toThrow(
        /^the server would not start TLS, so it was not sent the password.*smtps:/,
      );
      expect([server.passwords, server.mails]).toEqual([[], []]);
    },
  );

  test('is sent the password, on this machine', async () => {
    const server = await mailReceiver('hunter2');
    await sendTo(`smtp://me:hunter2@${server.address}?to=ops@example.com`);
    expect([server.passwords, server.mails.length]).toEqual([['hunter2'], 1]);
  });

  test('is sent mail that needs no password, on another machine', async () => {
    const server = await mailReceiver();
    await sendTo(`smtp://${afar(server)}?to=ops@example.com`);
    expect(server.mails).toHaveLength(1);
  });

  test('gets the password and the mail once it has STARTTLS', async () => {
    const server = await mailReceiver('hunter2', { hasTls: true });
    await sendTo(`smtp://me:hunter2@${afar(server)}?to=ops@example.com&tls.rejectUnauthorized=false`);
    expect([server.passwords, server.mails.length]).toEqual([['hunter2'], 1]);
  });
});
