import { App } from './app.js';
import { listDashboards, listDatabases } from './http/api.js';
import { toApiError } from './http/request.js';
import { showNoStatus } from './page/status-bar.js';
import { setUpTheme } from './page/theme.js';

const RETRY_MS = 2000;

let app: App | undefined;

async function start(): Promise<void> {
  const lists = await Promise.all([listDatabases(), listDashboards()]).catch(toApiError);
  if (lists instanceof Error) {
    showNoStatus(lists);
    setTimeout(start, RETRY_MS);
  } else {
    app = new App(...lists);
  }
}

setUpTheme(() => app?.redraw());
void start();
