export { BackupTask as Job, describePoint } from './task.js';
