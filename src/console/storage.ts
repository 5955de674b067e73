// Browser storage, which throws where site data is blocked. A value then lasts as long as the page.

export function remembered(area: 'localStorage' | 'sessionStorage', key: string) {
  let value: string | undefined;
  try {
    value = window[area].getItem(key) ?? undefined;
  } catch {}
  return {
    get: () => value,
    set(next: string): void {
      value = next;
      try {
        window[area].setItem(key, next);
      } catch {}
    },
  };
}
