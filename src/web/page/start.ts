// This file is served from the page's URL, which may lack its last slash. Other files are under that URL.
await import(`${location.origin}${location.pathname.replace(/\/?$/, '/')}internal/main.js`);
