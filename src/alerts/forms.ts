// Formats an alert for each service. A job's name and output go only where no markup is interpreted.
import type { Alert } from '../define/alert.js';
import type { Service } from '../define/destinations.js';
import type { Post } from '../util/net/post.js';

const ZERO_WIDTH_SPACE = '\u200b';
const CUT = '\n[…]\n';

const HEADINGS: Record<Alert['kind'], string> = {
  failed: 'Failed',
  interrupted: 'Interrupted',
  missed: 'Missed',
  stuck: 'Stuck',
  store: 'No store',
  recovered: 'Recovered',
  test: 'Test',
};

export const FORMS: Record<Service, (alert: Alert, url: URL) => Post> = {
  webhook: (alert, url) => json(url, alert, { 'idempotency-key': alert.id }),

  // Slack splits text over 4,000 characters, which would break the fence. It reads <…> even in a fence.
  slack({ kind, message }, url) {
    const escaped = (text: string) =>
      text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
    const text = fit(message, 4000, (part) => `*${HEADINGS[kind]}*\n${fenced(escaped(part))}`);
    return json(url, { text, unfurl_links: false, unfurl_media: false });
  },

  // Without `wait`, Discord answers 204 to a message that it has not saved.
  discord({ kind, message }, url) {
    url.searchParams.set('wait', 'true');
    const content = fit(message, 2000, (part) => `**${HEADINGS[kind]}**\n${fenced(part)}`);
    return json(url, { content, allowed_mentions: { parse: [] } });
  },

  // A TextBlock reads Markdown, and a TextRun does not. The limit is 28 KB for the whole request.
  teams({ kind, message }, url) {
    const line = (text: string, index: number) => {
      const heading = {
        weight: 'Bolder',
        color: kind === 'recovered' || kind === 'test' ? 'Good' : 'Attention',
      };
      const look = index === 0 ? heading : { fontType: 'Monospace' };
      return {
        type: 'RichTextBlock',
        spacing: 'None',
        inlines: [{ type: 'TextRun', text: text || ' ', ...look }],
      };
    };
    const card = (part: string) => {
      const content = {
        $schema: 'http://adaptivecards.io/schemas/adaptive-card.json',
        type: 'AdaptiveCard',
        version: '1.2',
        msteams: { width: 'Full' },
        body: part.split('\n').map(line),
      };
      const attachment = {
        contentType: 'application/vnd.microsoft.card.adaptive',
        contentUrl: null,
        content,
      };
      return JSON.stringify({ type: 'message', attachments: [attachment] });
    };
    // A connector at webhook.office.com answers 200, and gives the real status in words.
    const statusIn = (reply: string) => Number(/endpoint returned HTTP error (\d{3})/i.exec(reply)?.[1]);
    return { ...json(url, null), body: fit(message, 24_000, card, Buffer.byteLength), statusIn };
  },

  // At 4,096 bytes ntfy makes the message an attachment. Options go in the query, which takes any text.
  ntfy({ kind, message }, url) {
    const isGood = kind === 'recovered' || kind === 'test';
    const defaults = {
      title: HEADINGS[kind],
      tags: isGood ? 'white_check_mark' : 'warning',
      priority: isGood ? '3' : '4',
    };
    for (const [name, value] of Object.entries(defaults)) {
      if (!url.searchParams.has(name)) url.searchParams.set(name, value);
    }
    const body = fit(message, 4095, (part) => part, Buffer.byteLength);
    return { url, headers: { 'content-type': 'text/plain; charset=utf-8' }, body };
  },
};

function json(url: URL, value: unknown, headers?: Post['headers']): Post {
  return { url, headers: { 'content-type': 'application/json', ...headers }, body: JSON.stringify(value) };
}

/** No two backticks may touch, or the text could close the fence. */
function fenced(text: string): string {
  return `\`\`\`\n${text.replace(/`(?=`)/g, `\`${ZERO_WIDTH_SPACE}`)}\n\`\`\``;
}

/** Cuts from the middle until the form fits: the start says what happened, and the end what to do. */
function fit(
  message: string,
  limit: number,
  form: (part: string) => string,
  sizeOf = (text: string) => text.length,
): string {
  let result = form(message);
  for (let half = message.length >> 1; sizeOf(result) > limit; ) {
    half = Math.floor(half * 0.9);
    result = form(`${message.slice(0, half)}${CUT}${message.slice(message.length - half)}`.toWellFormed());
  }
  return result;
}
