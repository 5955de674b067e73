import {
  acceptCompletion,
  autocompletion,
  closeBrackets,
  closeBracketsKeymap,
  closeCompletion,
} from '@codemirror/autocomplete';
import { defaultKeymap, history, historyKeymap } from '@codemirror/commands';
import { SQLite, sql } from '@codemirror/lang-sql';
import { bracketMatching, syntaxHighlighting } from '@codemirror/language';
import { Compartment } from '@codemirror/state';
import { EditorView, keymap, lineNumbers, placeholder } from '@codemirror/view';
import { classHighlighter } from '@lezer/highlight';
import type { Table } from './tables.js';

const REPLICA_FUNCTIONS = ['litestream_txid', 'litestream_time', 'litestream_lag'];

function language(tables: readonly Table[]) {
  const columnsOf = (table: Table) => table.columns.map(({ name }) => name);
  const schema = Object.fromEntries(
    tables.map((table) => [table.name.replaceAll('.', '\\.'), columnsOf(table)]),
  );
  // lang-sql offers a column only after its table's name and a dot.
  const bareColumns = [...new Set(tables.flatMap(columnsOf))].filter((name) => /^[a-z_]\w*$/i.test(name));
  const autocomplete = [
    ...bareColumns.map((label) => ({ label, type: 'property' })),
    ...REPLICA_FUNCTIONS.map((label) => ({ label, type: 'function', apply: `${label}()` })),
  ];
  return [sql({ dialect: SQLite, schema }), SQLite.language.data.of({ autocomplete })];
}

export class Editor {
  readonly #view: EditorView;
  readonly #language = new Compartment();

  /** `onEdit` hears of each change to the text or the selection. */
  constructor(onEdit: () => void) {
    this.#view = new EditorView({
      extensions: [
        // Ctrl-Enter is the page's. Tab takes a completion, and otherwise leaves the editor.
        keymap.of([
          { key: 'Mod-Enter', run: (view) => closeCompletion(view) || true },
          { key: 'Tab', run: acceptCompletion },
          ...closeBracketsKeymap,
          ...defaultKeymap,
          ...historyKeymap,
        ]),
        this.#language.of(language([])),
        history(),
        lineNumbers(),
        bracketMatching(),
        closeBrackets(),
        autocompletion({ icons: false }),
        syntaxHighlighting(classHighlighter),
        placeholder('Write SQL, or pick a table from the schema'),
        EditorView.updateListener.of(({ docChanged, selectionSet }) => {
          if (docChanged || selectionSet) onEdit();
        }),
        EditorView.lineWrapping,
        EditorView.contentAttributes.of({ 'aria-label': 'SQL', tabindex: '0' }),
      ],
    });
  }

  get element(): HTMLElement {
    return this.#view.dom;
  }

  get text(): string {
    return this.#view.state.doc.toString().trim();
  }

  /** The selection if there is one, so that one of several statements can be run; else everything. */
  get statement(): string {
    const { state } = this.#view;
    const { from, to } = state.selection.main;
    return state.sliceDoc(from, to).trim() || this.text;
  }

  /** Selects `statement` if it is only a part of `text`. Undo brings back what was there. */
  replace(text: string, statement: string): void {
    const { state } = this.#view;
    const insert = state.toText(text);
    const start = statement === text ? -1 : insert.toString().indexOf(statement);
    this.#view.dispatch({
      changes: { from: 0, to: state.doc.length, insert },
      selection: start < 0 ? { anchor: insert.length } : { anchor: start, head: start + statement.length },
    });
  }

  completeFrom(tables: readonly Table[]): void {
    this.#view.dispatch({ effects: this.#language.reconfigure(language(tables)) });
  }

  focus(): void {
    this.#view.focus();
  }
}
