import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

// No SDK may look for a cloud metadata service.
const env = { AWS_EC2_METADATA_DISABLED: 'true', METADATA_SERVER_DETECTION: 'none' };

// The timeouts only end a hang, so they leave room for a slow machine.
export default defineConfig({
  test: {
    globalSetup: 'test/support/build.mjs',
    projects: [
      {
        test: {
          name: 'unit',
          maxWorkers: availableParallelism(),
          env,
          include: ['test/**/*.test.ts'],
          exclude: ['test/real/**'],
          testTimeout: 180_000,
          hookTimeout: 60_000,
        },
      },
      {
        test: {
          name: 'real',
          env,
          include: ['test/real/**/*.test.ts'],
          // These mostly wait for servers and timers.
          maxWorkers: availableParallelism() + 1,
          sequence: { groupOrder: 1 },
          testTimeout: 480_000,
          hookTimeout: 180_000,
        },
      },
    ],
  },
});
