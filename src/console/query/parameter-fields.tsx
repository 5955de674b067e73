// A field for each parameter of the statement in the editor.
import { VERBATIM } from '../page/parts.js';
import { kindOf } from '../result/values.js';
import { draft, typed } from './draft.js';
import { parseValue } from './parameters.js';

export function ParameterFields({ run }: { run: () => void }) {
  const fields = Object.entries(draft.value.parameters).map(([name, value], index) => {
    const id = `parameter-${index}`;
    const type = (text: string) => {
      typed.value = { ...typed.value, [name]: text };
    };
    const onKeyDown = ({ key, ctrlKey, metaKey, isComposing }: KeyboardEvent) => {
      if (key === 'Enter' && !ctrlKey && !metaKey && !isComposing) run();
    };
    return (
      <span key={name}>
        <label for={id}>{name}</label>
        <input
          id={id}
          placeholder="NULL"
          aria-describedby={`${id}-kind`}
          {...{ value, onKeyDown, ...VERBATIM }}
          onInput={(event) => type(event.currentTarget.value)}
        />
        <small id={`${id}-kind`}>{kindOf(parseValue(value))}</small>
      </span>
    );
  });
  return (
    fields.length > 0 && (
      <fieldset id="parameters" class="bar" aria-label="Parameters">
        {fields}
      </fieldset>
    )
  );
}
