import { computed, effect, signal } from '@preact/signals';
import { remembered } from '../state/storage.js';

const choice = remembered('localStorage', 'litetap theme');
const system = matchMedia('(prefers-color-scheme: dark)');
const [chosen, isSystemDark] = [signal(choice.get()), signal(system.matches)];

/** Follows the system's theme until the button chooses one. */
export const isDark = computed(() => (chosen.value ? chosen.value === 'dark' : isSystemDark.value));

export function switchTheme(): void {
  chosen.value = isDark.value ? 'light' : 'dark';
  choice.set(chosen.value);
}

system.onchange = () => {
  isSystemDark.value = system.matches;
};
effect(() => {
  document.documentElement.style.colorScheme = isDark.value ? 'dark' : 'light';
});
