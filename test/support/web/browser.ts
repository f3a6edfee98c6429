import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { needs } from '../machine.js';

const AXE = readFileSync(createRequire(import.meta.url).resolve('axe-core/axe.min.js'), 'utf8');

export const CHROMIUM = needs('chromium', 'chromium');

/** Keeps one browser for the suite that calls it, and gives the function that opens a page. */
export function useBrowser() {
  let browser: Awaited<ReturnType<typeof chromium.launch>>;
  beforeAll(async () => {
    const args = [
      '--disable-gpu',
      '--disable-quic',
      '--disable-background-networking',
      '--disable-component-update',
    ];
    browser = await chromium.launch({ executablePath: CHROMIUM, args });
  });
  afterAll(() => browser.close());

  return async function visit(url, options = {}) {
    const page = await browser.newPage({ locale: 'en-US', ...options });
    onTestFinished(() => page.close());
    const complaints = [];
    const origins = new Set();
    page.on('pageerror', (error) => complaints.push(error.message));
    page.on('console', (message) => complaints.push(message.text()));
    page.on('request', (request) => origins.add(new URL(request.url()).origin));
    await page.goto(url);
    // The page's script loads after the page itself.
    await page.waitForSelector('#zone:empty', { state: 'detached' });
    const texts = (selector) => expect.poll(() => page.locator(selector).allTextContents());
    async function press(...names) {
      for (const name of names) await page.getByRole('button', { name, exact: true }).click();
    }
    async function expectAccessible() {
      await page.evaluate(`globalThis.axe || (() => { ${AXE} })(); 0`);
      const { violations } = await page.evaluate('axe.run()');
      expect(violations.map(({ id, nodes }) => [id, nodes.map(({ html }) => html)])).toEqual([]);
    }
    return { page, texts, press, expectAccessible, complaints, origins };
  };
}
