import { byId } from './dom.js';
import { remembered } from './storage.js';

/** Follows the system's theme until the button chooses one. */
export function setUpTheme(onChange: () => void): void {
  const choice = remembered('localStorage', 'litetap theme');
  const system = matchMedia('(prefers-color-scheme: dark)');
  const button = byId('theme');
  const isDark = () => (choice.get() ? choice.get() === 'dark' : system.matches);
  const apply = () => {
    document.documentElement.style.colorScheme = isDark() ? 'dark' : 'light';
    button.ariaPressed = String(isDark());
    onChange();
  };
  button.onclick = () => {
    choice.set(isDark() ? 'light' : 'dark');
    apply();
  };
  system.onchange = apply;
  apply();
}
