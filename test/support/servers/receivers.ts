import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { simpleParser } from 'mailparser';
import { SMTPServer } from 'smtp-server';
import { onTestFinished } from 'vitest';

/** An HTTP server on loopback that notes each request. `answer` may be replaced, and need not answer. */
export async function webReceiver(answer = (_request, response) => response.end('ok')) {
  const receiver = {
    answer,
    requests: [],
    origin: '',
    json: () => receiver.requests.map(({ body }) => JSON.parse(body)),
  };
  const server = createServer(async (request, response) => {
    const { method, headers } = request;
    const noted = { method, headers, url: new URL(request.url, receiver.origin), body: await text(request) };
    receiver.requests.push(noted);
    receiver.answer(noted, response);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  receiver.origin = `http://127.0.0.1:${server.address().port}`;
  onTestFinished(() => {
    server.closeAllConnections();
    server.close();
  });
  return receiver;
}

/** An SMTP server on loopback, which takes any user whose password is `password`, and parses what it is sent. It keeps a mail before it answers. */
export async function mailReceiver(
  password = undefined,
  { refusalOf = (_address) => undefined, answer = (done) => done(), hasTls = false } = {},
) {
  const [mails, passwords] = [[], []];
  const server = new SMTPServer({
    disabledCommands: hasTls ? [] : ['STARTTLS'],
    disableReverseLookup: true,
    authOptional: password === undefined,
    closeTimeout: 100,
    onAuth(given, _session, done) {
      passwords.push(given.password);
      if (given.password === password) done(null, { user: given.username });
      else done(new Error('Wrong password'));
    },
    onRcptTo({ address }, _session, done) {
      const responseCode = refusalOf(address);
      done(responseCode && Object.assign(new Error('Not here'), { responseCode }));
    },
    async onData(stream, { envelope }, done) {
      const recipients = envelope.rcptTo.map(({ address }) => address);
      mails.push({ ...(await simpleParser(stream)), recipients, sender: envelope.mailFrom.address });
      answer(done);
    },
  });
  await once(server.on('error', () => {}).listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close());
  return { mails, passwords, address: `127.0.0.1:${server.server.address().port}` };
}
