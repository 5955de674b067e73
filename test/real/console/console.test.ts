// One file runs all of the suites, so that they share one browser and the servers that none of them changes.
import { describe } from 'vitest';
import { useConsole } from './harness.js';

useConsole();

describe('query', () => import('./suites/query.js'));
describe('everyday', () => import('./suites/everyday.js'));
describe('time', () => import('./suites/time.js'));
describe('dashboard', () => import('./suites/dashboard.js'));
describe('freshness', () => import('./suites/freshness.js'));
describe('layout', () => import('./suites/layout.js'));
describe('fleet', () => import('./suites/fleet.js'));
describe('changes', () => import('./suites/changes.js'));
describe('row history', () => import('./suites/row-history.js'));
describe('over time', () => import('./suites/over-time.js'));
describe('backup', () => import('./suites/backup.js'));
describe('access', () => import('./suites/access.js'));
describe('accessibility', () => import('./suites/accessibility.js'));
describe('s3', () => import('./suites/s3.js'));
describe('firefox', () => import('./suites/firefox.js'));
describe('demo', () => import('./suites/demo.js'));
