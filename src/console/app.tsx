// The whole page, drawn from the link and from what the server has answered.
import { useSignalEffect } from '@preact/signals';
import { useLayoutEffect, useRef } from 'preact/hooks';
import { BackupPage } from './backup/backup-page.js';
import { ChangesPage } from './changes/changes-page.js';
import { RowHistory } from './changes/row-history.js';
import { DashboardPage } from './dashboard/dashboard-page.js';
import { FleetPage } from './fleet/fleet-page.js';
import { TokenDialog, WholeText } from './page/dialogs.js';
import { readableName } from './page/format.js';
import { Navigation } from './page/navigation.js';
import { Notice } from './page/parts.js';
import { TopBar } from './page/top-bar.js';
import { editor } from './query/draft.js';
import { QueryPage } from './query/query-page.js';
import { link, steps } from './state/address.js';
import { api, database, may, role, shownPage } from './state/server.js';
import { Timeline } from './timeline/timeline.js';

const PAGES = {
  query: QueryPage,
  dashboard: DashboardPage,
  changes: ChangesPage,
  backup: BackupPage,
  fleet: FleetPage,
};

const Refused = () => (
  <Notice title={`The role ${role.value} may not compare points`}>Its token opens the pages above.</Notice>
);

export function App() {
  const main = useRef<HTMLElement>(null);
  const page = shownPage.value;
  const Page = api.value && (page === 'changes' && !may.value.diff ? Refused : PAGES[page]);
  const focus = () => (Page === QueryPage ? editor : main.current)?.focus();
  useSignalEffect(() => {
    document.title = database.value ? `${readableName(database.value)} · litetap` : 'litetap';
    document.body.dataset.page = shownPage.value;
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
        {Page && may.value.past && page !== 'backup' && page !== 'fleet' && <Timeline />}
      </main>
      {Page && (page === 'query' || page === 'changes') && <RowHistory />}
      <WholeText />
      <TokenDialog />
    </>
  );
}
