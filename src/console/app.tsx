// The whole page, drawn from the link and from what the server has answered.
import { useLayoutEffect, useRef } from 'preact/hooks';
import { BackupPage } from './backup/backup-page.js';
import { ChangesPage } from './changes/changes-page.js';
import { DashboardPage } from './dashboard/dashboard-page.js';
import { TokenDialog, WholeText } from './page/dialogs.js';
import { Navigation } from './page/navigation.js';
import { Notice } from './page/parts.js';
import { TopBar } from './page/top-bar.js';
import { editor } from './query/draft.js';
import { QueryPage } from './query/query-page.js';
import { link, steps } from './state/address.js';
import { pageOf } from './state/link.js';
import { api, database, databases } from './state/server.js';
import { Timeline } from './timeline/timeline.js';

const PAGES = { query: QueryPage, dashboard: DashboardPage, changes: ChangesPage, backup: BackupPage };

export function App() {
  const main = useRef<HTMLElement>(null);
  const page = pageOf(link.value);
  const Page = api.value && PAGES[page];
  const focus = () => (Page === QueryPage ? editor : main.current)?.focus();
  useLayoutEffect(() => {
    document.title = database.value ? `${database.value} · litetap` : 'litetap';
    document.body.dataset.page = page;
    document.body.classList.toggle('past', link.value.at !== undefined);
  });
  // A step may take away the control that had the focus.
  useLayoutEffect(() => {
    if (document.activeElement === document.body && (steps.value > 0 || Page === QueryPage)) focus();
  }, [Page, steps.value]);
  return (
    <>
      <button type="button" id="skip" onClick={focus}>
        Skip to the content
      </button>
      <TopBar />
      <Navigation />
      <main ref={main} tabIndex={-1}>
        {Page && <Page />}
        {Page && page !== 'backup' && <Timeline />}
        {!Page && databases.value && (
          <Notice title="Choose a database">
            This replica holds many. The list is at the top of the page.
          </Notice>
        )}
      </main>
      <WholeText />
      <TokenDialog />
    </>
  );
}
