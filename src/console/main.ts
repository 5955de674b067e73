import { listDatabases, toApiError } from './api.js';
import { App } from './app.js';
import { byId, setText } from './dom.js';
import { showNoStatus } from './status-bar.js';
import { setUpTheme } from './theme.js';

const RETRY_MS = 2000;

let app: App | undefined;

async function start(): Promise<void> {
  const databases = await listDatabases().catch(toApiError);
  if (databases instanceof Error) {
    showNoStatus(databases);
    setTimeout(start, RETRY_MS);
  } else {
    app = new App(databases);
  }
}

if (/Mac|iPhone|iPad/.test(navigator.userAgent)) setText(byId('run-keys'), '⌘ ↵');
setUpTheme(() => app?.redraw());
void start();
