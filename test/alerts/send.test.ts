import { describe, expect, test } from 'vitest';
import { send } from '../../src/alerts/send.js';
import { readNotify } from '../../src/define/destinations.js';
import { redact } from '../../src/util/text.js';
import { freePort } from '../support/machine.js';
import { mailReceiver, webReceiver } from '../support/servers/receivers.js';

const MARKUP = '<!channel> @everyone <@U1> ``` **x** [a](https://b.example) <at>c</at> & é';
const alertOf = (message) => ({ id: 'abc123', kind: 'failed', clock: 'clock', job: 'a', run: null, message });
const sendTo = (url, message, signal = new AbortController().signal) =>
  send(readNotify(url, 'notify')[0], alertOf(message), signal);

async function requestFor(service, message) {
  const { origin, requests } = await webReceiver();
  await sendTo(`${service}+${origin}/topic?auth=x`, message);
  return requests[0];
}

describe('a URL', () => {
  test.each([
    ['https://hooks.slack.com/services/T0/B0/x', 'slack'],
    ['https://discord.com/api/webhooks/1/x', 'discord'],
    ['https://ptb.discordapp.com/api/v10/webhooks/1/x', 'discord'],
    ['https://acme.webhook.office.com/webhookb2/x', 'teams'],
    ['https://prod-1.westus.logic.azure.com:443/workflows/x?sig=y', 'teams'],
    ['https://default1.2f.environment.api.powerplatform.com/powerautomate/x', 'teams'],
    ['https://prod-01.usgovtexas.logic.azure.us/workflows/x', 'teams'],
    ['https://a.b.environment.api.gov.powerplatform.microsoft.us/x', 'teams'],
    ['ntfy+https://example.com/push/topic', 'ntfy'],
    ['https://ntfy.sh/topic', 'ntfy'],
    [' NTFY+HTTPS://push.example/topic\r\n', 'ntfy'],
    ['https://hooks.slack.com.example/x', 'webhook'],
    ['smtps://mail.example?to=a@example.com', 'mail'],
  ])('%j is for %s', (url, service) => {
    expect(readNotify(url, 'notify')).toMatchObject([{ service }]);
  });

  test('is parted from the next by spaces or commas, but keeps the commas between its addresses', () => {
    expect(
      readNotify(
        'smtp://m.example?to=a+x@example.com,b@example.com,https://a.example/1, https://b.example/2',
        'n',
      ),
    ).toEqual([
      { service: 'mail', url: 'smtp://m.example', to: ['a+x@example.com', 'b@example.com'], from: undefined },
      { service: 'webhook', url: 'https://a.example/1' },
      { service: 'webhook', url: 'https://b.example/2' },
    ]);
    expect(readNotify('', 'notify')).toEqual([]);
  });

  test.each([
    ['hooks.slack.com/services/hunter2', /notify is not a URL/],
    ['ftp://example.com/hunter2', /notify is not a URL/],
    [['https://a.example/1', 'htps://a.example/hunter2'], /URL 2 of notify/],
    ['smtp://me:hunter2@mail.example', /names nobody/],
    ['smtp://me:hunter2/x@mail.example?to=a@example.com', /%2F/],
    ['smtp://me:hunter2%@mail.example?to=a@example.com', /%25/],
    [
      'smtp://me:hunter2@mail.example?to=a@example.com%0D%0ABcc:%20b@example.com',
      /not a list of mail addresses/,
    ],
    ['https://me:hunter2@ntfy.sh', /no topic/],
    ...['my.jobs', 'a/b', 'jobs/', 'x'.repeat(65)].map((topic) => [
      `https://ntfy.sh/${topic}`,
      /1 to 64 letters/,
    ]),
    [[undefined], /variable not set/],
    [{ url: 'https://a.example/hunter2' }, /not text/],
  ])('%j is refused without being shown', (url, message) => {
    expect(() => readNotify(url, 'notify')).toThrow(message);
    expect(() => readNotify(url, 'notify')).not.toThrow(/hunter2/);
  });

  test('is hidden wherever it turns up, and its neighbours are not', () => {
    readNotify('slack+https://chat.example/hooks/hunter2?key=1', 'notify');
    expect(
      redact('Posting to https://chat.example/hooks/hunter2?key=1. See https://chat.example/hooks/help'),
    ).toBe('Posting to https://chat.example/***. See https://chat.example/hooks/help');
  });
});

describe('in each service, text stays text', () => {
  test('a webhook gets the alert as JSON, and its id as a header', async () => {
    const { method, headers, body } = await requestFor('webhook', MARKUP);
    expect([method, JSON.parse(body)]).toEqual(['POST', alertOf(MARKUP)]);
    expect(headers).toMatchObject({ 'content-type': 'application/json', 'idempotency-key': 'abc123' });
  });

  test('Slack', async () => {
    const { text } = JSON.parse((await requestFor('slack', MARKUP)).body);
    expect(text).toMatch(/^\*Failed\*\n```\n&lt;!channel&gt; [^<>]* &amp; é\n```$/);
    expect(text.match(/``+/g)).toHaveLength(2);
  });

  test('Discord', async () => {
    const { url, body } = await requestFor('discord', MARKUP);
    const { content, allowed_mentions } = JSON.parse(body);
    expect([url.search, allowed_mentions]).toEqual(['?auth=x&wait=true', { parse: [] }]);
    expect(content.match(/``+/g)).toHaveLength(2);
  });

  test('Teams', async () => {
    const { type, attachments } = JSON.parse((await requestFor('teams', `${MARKUP}\nmore`)).body);
    expect([type, attachments[0].contentType]).toEqual([
      'message',
      'application/vnd.microsoft.card.adaptive',
    ]);
    expect(attachments[0].content.body).toMatchObject([
      { type: 'RichTextBlock', inlines: [{ type: 'TextRun', text: MARKUP }] },
      { type: 'RichTextBlock', inlines: [{ type: 'TextRun', text: 'more' }] },
    ]);
  });

  test('ntfy', async () => {
    const { url, headers, body } = await requestFor('ntfy', MARKUP);
    expect([url.pathname + url.search, body]).toEqual([
      '/topic?auth=x&title=Failed&tags=warning&priority=4',
      MARKUP,
    ]);
    expect(headers['content-type']).toBe('text/plain; charset=utf-8');
  });

  test('mail', async () => {
    const { address, mails } = await mailReceiver('p@ss');
    const message = `${MARKUP}\rBcc: other@example.com\n.\nRCPT TO:<other@example.com>`;
    await sendTo(`smtp://me%40example.com:p%40ss@${address}?to=a@example.com,b@example.com`, message);
    expect(mails).toMatchObject([
      {
        sender: 'me@example.com',
        recipients: ['a@example.com', 'b@example.com'],
        subject: `${MARKUP}\\x0dBcc: other@example.com`,
        messageId: '<abc123@clockwork>',
        html: false,
        text: expect.stringContaining('\n.\nRCPT TO'),
      },
    ]);
    expect(mails[0].headers.has('bcc')).toBe(false);
  });
});

test.each([
  ['slack', (body) => JSON.parse(body).text.length, 4000],
  ['discord', (body) => JSON.parse(body).content.length, 2000],
  ['teams', Buffer.byteLength, 28_000],
  ['ntfy', Buffer.byteLength, 4095],
])('a long message is cut in the middle to fit %s', async (service, sizeOf, limit) => {
  const { body } = await requestFor(service, `first\n${'<😀``\n'.repeat(5000)}last`);
  expect(sizeOf(body)).toBeLessThanOrEqual(limit);
  expect(sizeOf(body)).toBeGreaterThan(limit / 2);
  expect(body).toMatch(/first[\s\S]*\[…\][\s\S]*last/);
});

describe('a failure says what to do next, and does not show the URL', () => {
  test.each([
    [429, { 'retry-after': '7' }, { retryAfter: 7000, refused: false }],
    [503, { 'retry-after': 'Sat, 01 Jan 2000 00:00:00 GMT' }, { retryAfter: undefined, refused: false }],
    [404, {}, { refused: true }],
    [302, { location: '/elsewhere' }, { refused: true }],
  ])('%i with %j', async (status, headers, advice) => {
    const { origin, requests } = await webReceiver(({ url }, response) =>
      response.writeHead(status, headers).end(`Cannot POST ${url.pathname}`),
    );
    await expect(sendTo(`${origin}/in/hunter2`, 'x')).rejects.toMatchObject({
      message: `it answered ${status}: Cannot POST /in/***`,
      advice,
    });
    expect(requests).toHaveLength(1);
  });

  test('Retry-After as a date', async () => {
    const later = new Date(Date.now() + 3_600_000).toUTCString();
    const { origin } = await webReceiver((_, response) =>
      response.writeHead(429, { 'retry-after': later }).end(),
    );
    const { advice } = await sendTo(origin, 'x').catch((error) => error);
    expect(advice.retryAfter / 60_000).toBeCloseTo(60, -1);
  });

  test('a receiver that hangs is let go of', async () => {
    const controller = new AbortController();
    const { origin } = await webReceiver(() => controller.abort(new Error('too slow')));
    await expect(sendTo(origin, 'x', controller.signal)).rejects.toThrow('too slow');
  });

  test('a receiver that is down, and a wrong mail password', async () => {
    await expect(sendTo(`http://127.0.0.1:${await freePort()}/hunter2`, 'x')).rejects.toThrow(
      /^connect ECONNREFUSED/,
    );
    const { address } = await mailReceiver('right');
    await expect(sendTo(`smtp://me:hunter2@${address}?to=a@example.com`, 'x')).rejects.toMatchObject({
      message: 'Invalid login: 535 Wrong password',
      advice: { refused: true },
    });
  });
});

test('a Teams connector that answers 200 with an error in words is tried again', async () => {
  const { origin } = await webReceiver((_, response) =>
    response.end('Microsoft Teams endpoint returned HTTP error 429'),
  );
  await expect(sendTo(`teams+${origin}/x`, 'a')).rejects.toMatchObject({
    message: expect.stringContaining('429'),
    advice: { refused: false },
  });
});
