// What an ORM sends to the issue tracker of datasets/app.py.

const lookup = (id, title, sql, ...params) => ({
  id: `app-${id}`,
  title,
  dataset: 'app',
  kind: 'lookup',
  job: { sql, params: [params] },
});
const analytic = (...spec) => ({ ...lookup(...spec), kind: 'analytic' });

export default [
  lookup(
    'newest',
    'Newest 50 tickets and their owners, by text key',
    `SELECT t.id, t.title, t.status, t.created_at, u.name AS owner_name, u.email AS owner_email
     FROM tickets t LEFT JOIN users u ON u.id = t.owner_id ORDER BY t.created_at DESC LIMIT ?`,
    50,
  ),
  lookup(
    'three-tables',
    "A project's comments and authors, by text keys",
    `SELECT c.id, c.body, t.title, u.name FROM tickets t
     INNER JOIN comments c ON c.ticket_id = t.id INNER JOIN users u ON u.id = c.author_id
     WHERE t.project_id = (SELECT id FROM projects WHERE slug = ?) ORDER BY c.created_at, c.id`,
    'project-417',
  ),
  lookup(
    'without-rowid',
    '200 tickets joined into a WITHOUT ROWID table',
    `SELECT t.id, t.title, m.role FROM tickets t
     INNER JOIN memberships m ON m.user_id = t.owner_id AND m.project_id = t.project_id
     WHERE t.created_at >= ? ORDER BY t.created_at LIMIT 200`,
    '2024-03-01',
  ),
  analytic(
    'exists',
    "A quarter's tickets where a comment exists",
    `SELECT count(*), max(t.title) FROM tickets t WHERE t.created_at >= ? AND t.created_at < ?
     AND EXISTS (SELECT 1 FROM comments c WHERE c.ticket_id = t.id AND c.kind = ?)`,
    '2023-04-01',
    '2023-07-01',
    'escalation',
  ),
  lookup(
    'login',
    'A user by email, with projects and roles',
    `SELECT u.id, u.settings ->> 'theme' AS theme, p.slug, m.role FROM users u
     LEFT JOIN memberships m ON m.user_id = u.id LEFT JOIN projects p ON p.id = m.project_id
     WHERE u.email = ? ORDER BY p.slug`,
    'user12345@example.com',
  ),
  lookup(
    'in-list',
    '300 users by an IN list',
    `SELECT id, email, name, settings FROM users WHERE email IN (${Array(300).fill('?')}) ORDER BY id`,
    ...Array.from({ length: 300 }, (_, i) => `user${(i * 7919) % 20_000}@example.com`),
  ),
  lookup(
    'nested',
    'A page of tickets with nested JSON relations',
    `SELECT t.id, t.title,
       (SELECT json_group_array(label) FROM ticket_labels l WHERE l.ticket_id = t.id) AS labels,
       (SELECT count(*) FROM comments c WHERE c.ticket_id = t.id) AS comment_count,
       (SELECT json_object('by', u.name, 'body', c.body) FROM comments c JOIN users u ON u.id = c.author_id
        WHERE c.ticket_id = t.id ORDER BY c.created_at DESC LIMIT 1) AS last_comment
     FROM tickets t WHERE t.project_id = (SELECT id FROM projects WHERE slug = ?) AND t.status = ?
     ORDER BY t.created_at DESC LIMIT 25`,
    'project-88',
    'closed',
  ),
  lookup(
    'search',
    'FTS5 search, best 20 with project and owner',
    `SELECT t.id, highlight(ticket_search, 0, '[', ']') AS title, p.slug, u.name FROM ticket_search
     JOIN tickets t ON t.rowid = ticket_search.rowid JOIN projects p ON p.id = t.project_id
     JOIN users u ON u.id = t.owner_id WHERE ticket_search MATCH ? ORDER BY rank, t.id LIMIT 20`,
    'stace OR mifo',
  ),
  lookup(
    'inbox',
    "Urgent tickets in a user's projects, by JSON field",
    `SELECT t.id, t.title, t.fields ->> 'estimate' AS estimate FROM tickets t
     WHERE t.project_id IN (
       SELECT project_id FROM memberships WHERE user_id = (SELECT id FROM users WHERE email = ?))
     AND json_extract(t.fields, '$.priority') <= ? ORDER BY t.created_at DESC`,
    'user777@example.com',
    2,
  ),
  analytic(
    'watchers',
    "A month's watchers, through json_each",
    `SELECT u.email, count(*) AS watched FROM tickets t, json_each(t.fields, '$.watchers') w
     JOIN users u ON u.id = w.value WHERE t.created_at >= ? AND t.created_at < ?
     GROUP BY u.email ORDER BY watched DESC, u.email LIMIT 20`,
    '2024-09-01',
    '2024-10-01',
  ),
  analytic(
    'unindexed',
    "A user's comments, with no index",
    `SELECT c.id, c.body, t.title FROM comments c JOIN tickets t ON t.id = c.ticket_id
     WHERE c.author_id = (SELECT id FROM users WHERE email = ?) ORDER BY c.created_at DESC, c.id LIMIT 20`,
    'user4242@example.com',
  ),
];
