// The queries that were last run from this browser, kept as links.
import { useState } from 'preact/hooks';
import { Dialog } from '../page/dialogs.js';
import { Button, Quiet } from '../page/parts.js';
import { formatLink, type Link, parseLink } from '../state/link.js';
import { remembered } from '../state/storage.js';

const MOST_KEPT = 30;

const kept = remembered('localStorage', `litetap recent ${location.pathname}`);
const readRecent = () => kept.get()?.split('\n').filter(Boolean).map(parseLink) ?? [];

export function addRecent({ sql, parameters, view }: Link): void {
  const links = [
    { ...parseLink(''), sql, parameters, view },
    ...readRecent().filter((other) => other.sql !== sql),
  ];
  kept.set(links.slice(0, MOST_KEPT).map(formatLink).join('\n'));
}

export function Recent({ choose }: { choose: (query: Link) => void }) {
  const [listed, setListed] = useState<Link[]>();
  const clear = () => {
    kept.set('');
    setListed([]);
  };
  const pick = (query: Link) => {
    setListed(undefined);
    choose(query);
  };
  return (
    <>
      <Quiet aria-haspopup="dialog" onClick={() => setListed(readRecent())}>
        Recent
      </Quiet>
      {listed && (
        <Dialog id="recent-dialog" aria-labelledby="recent-title" onClose={() => setListed(undefined)}>
          <h2 id="recent-title">Recent queries</h2>
          <ul id="recent">
            {listed.map((query) => (
              <li>
                <Button title={query.sql} onClick={() => pick(query)}>
                  {query.sql.replace(/\s+/g, ' ')}
                </Button>
              </li>
            ))}
          </ul>
          {listed.length === 0 && (
            <p id="recent-none" class="muted">
              The queries that you run are kept here, in this browser.
            </p>
          )}
          <form method="dialog">
            <button type="submit">Close</button> <Quiet onClick={clear}>Clear the list</Quiet>
          </form>
        </Dialog>
      )}
    </>
  );
}
