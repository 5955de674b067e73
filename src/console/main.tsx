import { render } from 'preact';
import { App } from './app.js';
import { watchPoints } from './state/points.js';
import { watchServer } from './state/server.js';

watchServer();
watchPoints();
render(<App />, document.body);
