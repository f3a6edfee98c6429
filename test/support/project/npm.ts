import { delimiter, dirname } from 'node:path';
import { NODE } from '../process.js';

// What `npm test` exports would point the npm under test back at this checkout.
const inherited = Object.keys(process.env).filter((name) =>
  /^npm_(?!config_)|^npm_config_(local_|global_)?prefix$/.test(name),
);
export const env = {
  ...Object.fromEntries(inherited.map((name) => [name, undefined])),
  PATH: [
    dirname(NODE),
    ...process.env.PATH.split(delimiter).filter((dir) => !dir.includes('node_modules')),
  ].join(delimiter),
  NODE_EXTRA_CA_CERTS: process.env.NODE_EXTRA_CA_CERTS,
  npm_config_audit: 'false',
  npm_config_fund: 'false',
  npm_config_prefer_offline: 'true',
  npm_config_update_notifier: 'false',
};
