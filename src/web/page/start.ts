// This is served from the page's own address, which may lack its last slash. The rest is served from beneath it.
await import(`${location.origin}${location.pathname.replace(/\/?$/, '/')}internal/main.js`);
