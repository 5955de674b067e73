// The program of every worker thread in Node. It runs statements, and these kinds of jobs.
import { serve } from './platform/node/worker/serve.js';

serve({ verify: () => import('./verify/database/jobs.js'), export: () => import('./export/jobs.js') });
