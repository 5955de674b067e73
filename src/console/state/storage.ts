// Browser storage, which throws where site data is blocked or full. A value then lasts as long as the page.

export function remembered(area: 'localStorage' | 'sessionStorage', key: string) {
  let unsaved: string | undefined;
  return {
    get(): string | undefined {
      try {
        // Read each time, as another tab may have written it.
        return unsaved ?? window[area].getItem(key) ?? undefined;
      } catch {
        return undefined;
      }
    },
    set(value: string): void {
      try {
        window[area].setItem(key, value);
        unsaved = undefined;
      } catch {
        unsaved = value;
      }
    },
  };
}
