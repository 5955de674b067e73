// Chooses one database of a directory replica, by typing a part of its name.
import { useEffect, useState } from 'preact/hooks';
import { listDatabases } from '../http/api.js';
import { go, link } from '../state/address.js';
import { isBlank } from '../state/link.js';
import { database, databases } from '../state/server.js';
import { Dialog } from './dialogs.js';
import { formatCount, readableName } from './format.js';
import { Button, VERBATIM } from './parts.js';
import { hasPart, TenantName } from './tenant-name.js';

const MOST_SHOWN = 100;

const reveal = (option: HTMLElement | null) => option?.scrollIntoView({ block: 'nearest' });

function Choices({ close }: { close: () => void }) {
  const [typed, setTyped] = useState('');
  const [chosen, setChosen] = useState<string>();
  const [problem, setProblem] = useState('');
  // New tenants appear while the page is open.
  useEffect(() => {
    const keep = (listed: string[] | null) => {
      databases.value = listed;
    };
    listDatabases().then(keep, ({ message }: Error) => setProblem(`This list may be old: ${message}`));
  }, []);
  const names = databases.value ?? [];
  const isTyped = (name: string) => Number(readableName(name) === typed.trim());
  const matches = names.filter((name) => hasPart(name, typed)).sort((a, b) => isTyped(b) - isTyped(a));
  const shown = matches.slice(0, MOST_SHOWN);
  const active = Math.max(0, shown.indexOf(chosen ?? ''));
  const pick = (name: string | undefined) => {
    if (name === undefined) return;
    close();
    // One database's TXIDs mean nothing in another.
    go({
      database: name,
      at: undefined,
      from: undefined,
      ...(link.value.page === 'fleet' && { page: 'backup' }),
    });
  };
  const onKeyDown = (event: KeyboardEvent) => {
    const step = { ArrowDown: 1, ArrowUp: -1, Enter: 0 }[event.key];
    if (step === undefined) return;
    event.preventDefault();
    if (step === 0) pick(shown[active]);
    else setChosen(shown[active + step] ?? chosen);
  };
  const total = formatCount(names.length, 'database');
  const count = shown.length === names.length ? total : `Showing ${shown.length} of ${total}`;
  return (
    <Dialog
      id="picker"
      aria-label="Choose a database"
      onClose={close}
      onClick={({ target, currentTarget }) => target === currentTarget && close()}
    >
      <input
        id="picker-filter"
        role="combobox"
        aria-expanded="true"
        aria-controls="picker-list"
        aria-activedescendant={shown.length > 0 ? `database-${active}` : undefined}
        aria-label="Find a database"
        placeholder="Find a database"
        {...VERBATIM}
        onInput={(event) => setTyped(event.currentTarget.value)}
        onKeyDown={onKeyDown}
      />
      <div id="picker-list" role="listbox" aria-label="Databases">
        {shown.map((name, index) => (
          <Button
            key={name}
            role="option"
            tabIndex={-1}
            id={`database-${index}`}
            aria-selected={index === active}
            onClick={() => pick(name)}
          >
            <span ref={index === active ? reveal : null}>{readableName(name)}</span>
          </Button>
        ))}
      </div>
      <p id="picker-note" class="muted" role="status">
        {problem || (matches.length > MOST_SHOWN ? `${count}. Type to narrow the list.` : count)}
      </p>
    </Dialog>
  );
}

export function Picker() {
  const name = database.value;
  const [isOpen, setOpen] = useState(
    name === undefined && !isBlank(link.value) && link.value.page !== 'fleet',
  );
  return (
    <>
      <Button
        id="picker-open"
        aria-haspopup="dialog"
        aria-label={name && `Database: ${readableName(name)}`}
        onClick={() => setOpen(true)}
      >
        {name === undefined ? 'Choose a database' : <TenantName name={name} />}
      </Button>
      {isOpen && <Choices close={() => setOpen(false)} />}
    </>
  );
}
