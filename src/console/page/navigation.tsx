// The row of links to the pages. They are real links, so each can open in a new tab.
import type { AnchorHTMLAttributes } from 'preact';
import { currentUrl, go, link } from '../state/address.js';
import { formatLink, type Link, pageOf } from '../state/link.js';
import { dashboards, may, shownPage } from '../state/server.js';
import { Expiry } from '../timeline/expiry.js';
import { CopyButton } from './hand-over.js';
import type { Parent } from './parts.js';

type Destination = Pick<Link, 'page' | 'dashboard'>;

/** A plain click keeps what the address does not hold, such as the query on another page. */
export function Anchor({
  to,
  ...props
}: Parent & Pick<AnchorHTMLAttributes, 'aria-current' | 'title'> & { to: Partial<Link> }) {
  const follow = (event: MouseEvent) => {
    if (event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
    event.preventDefault();
    go(to);
  };
  return <a href={formatLink({ ...link.value, ...to })} onClick={follow} {...props} />;
}

function Tab({ title, page, dashboard }: Destination & { title: string }) {
  const now = link.value;
  const isCurrent =
    pageOf({ ...now, page, dashboard }) === shownPage.value && (page || dashboard === now.dashboard);
  // Someone who is looking at the past, and asks what happened, means since then.
  const since = page === 'changes' && !isCurrent && now.from === undefined && { from: now.at, at: undefined };
  return (
    <Anchor to={{ page, dashboard, ...since }} aria-current={isCurrent ? 'page' : undefined}>
      {title}
    </Anchor>
  );
}

function LinkExpiry() {
  const { from, at, compared } = link.value;
  const points = { changes: [from, at ?? compared], query: [at], dashboard: [at], backup: [], fleet: [] }[
    shownPage.value
  ];
  return <Expiry points={points}>This link will soon stop working: compaction removes its point.</Expiry>;
}

export function Navigation() {
  return (
    <nav aria-label="Pages">
      <div id="tabs">
        {dashboards.value.map(({ name, title }) => (
          <Tab key={name} title={title} dashboard={name} />
        ))}
        <Tab title="Query" />
        {may.value.diff && <Tab title="What happened?" page="changes" />}
        {may.value.info && <Tab title="Backup" page="backup" />}
        {may.value.fleet && <Tab title="Fleet" page="fleet" />}
      </div>
      <LinkExpiry />
      <CopyButton label="Copy link" done="Link copied" text={currentUrl} />
    </nav>
  );
}
