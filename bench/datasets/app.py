"""An issue tracker, as an ORM would lay it out. Keys are random text, and the tables grow together."""

import json
from datetime import datetime, timezone

from words import Words

SCHEMA = """
    CREATE TABLE users (id TEXT PRIMARY KEY, email TEXT NOT NULL UNIQUE, name TEXT, settings TEXT);
    CREATE TABLE projects (
      id TEXT PRIMARY KEY, slug TEXT NOT NULL UNIQUE, name TEXT, lead_id TEXT REFERENCES users
    );
    CREATE TABLE memberships (
      user_id TEXT REFERENCES users, project_id TEXT REFERENCES projects, role TEXT, notify TEXT,
      PRIMARY KEY (user_id, project_id)
    ) WITHOUT ROWID;
    CREATE TABLE tickets (
      id TEXT PRIMARY KEY, project_id TEXT REFERENCES projects, owner_id TEXT REFERENCES users,
      status TEXT, title TEXT, fields TEXT, created_at TEXT
    );
    CREATE TABLE ticket_labels (
      ticket_id TEXT REFERENCES tickets, label TEXT, added_at TEXT, PRIMARY KEY (ticket_id, label)
    ) WITHOUT ROWID;
    CREATE TABLE comments (
      id TEXT PRIMARY KEY, ticket_id TEXT REFERENCES tickets, author_id TEXT REFERENCES users,
      kind TEXT, body TEXT, created_at TEXT
    );
    CREATE VIRTUAL TABLE ticket_search USING fts5 (title, content = tickets);
    CREATE TRIGGER index_ticket AFTER INSERT ON tickets BEGIN
      INSERT INTO ticket_search (rowid, title) VALUES (new.rowid, new.title);
    END;
    CREATE INDEX tickets_by_date ON tickets (created_at);
    CREATE INDEX tickets_by_project ON tickets (project_id, status, created_at);
    CREATE INDEX tickets_by_owner ON tickets (owner_id);
    CREATE INDEX comments_by_ticket ON comments (ticket_id, created_at);
"""
USERS, PROJECTS, TICKETS = 20_000, 1_000, 45_000
START = 1_672_531_200
SECONDS_PER_TICKET = 2 * 365 * 86_400 // TICKETS
LABELS = "bug feature docs security regression design billing mobile api performance".split()
STATUSES = ["closed"] * 6 + ["open", "open", "review", "blocked"]
KINDS = ["note"] * 30 + ["review", "review", "escalation"]


def app(db, rng):
    words = Words(rng, 20_000)
    phrases = [words.text(6) for _ in range(30_000)]
    users, projects, tickets, members = [], [], [], {}

    def new_key(keys):
        keys.append(f"{rng.getrandbits(96):024x}")
        return keys[-1]

    def insert(table, *row):
        db.execute(f"INSERT OR IGNORE INTO {table} VALUES ({', '.join('?' * len(row))})", row)

    def add_ticket():
        now = datetime.fromtimestamp(START + len(tickets) * SECONDS_PER_TICKET, timezone.utc)
        now = now.strftime("%Y-%m-%dT%H:%M:%SZ")
        key, project = new_key(tickets), rng.choice(projects)
        fields = {
            "priority": rng.choice([1, 2, 2, 3, 3, 3, 4]),
            "estimate": rng.randint(1, 13),
            "browser": rng.choice(["firefox", "chrome", "safari"]),
            "watchers": rng.sample(users, rng.randint(0, 2)),
        }
        owner, title = rng.choice(members[project]), words.text(rng.randint(5, 14))
        insert("tickets", key, project, owner, rng.choice(STATUSES), title, json.dumps(fields), now)
        for label in rng.sample(LABELS, rng.randint(0, 3)):
            insert("ticket_labels", key, label, now)
        for _ in range(rng.randint(0, 6)):
            # Most comments are on recent tickets, and some on any.
            age = rng.randrange(len(tickets)) if rng.random() < 0.3 else int(rng.expovariate(1 / 500))
            ticket, body = tickets[-1 - age % len(tickets)], " ".join(rng.choices(phrases, k=rng.randint(1, 9)))
            insert("comments", new_key([]), ticket, rng.choice(users), rng.choice(KINDS), body, now)

    db.executescript(SCHEMA)
    for number in range(USERS):
        settings = {"theme": rng.choice(["light", "dark"]), "digest": rng.random() < 0.4, "bio": rng.choice(phrases)}
        insert("users", new_key(users), f"user{number}@example.com", words.text(2).title(), json.dumps(settings))
    for number in range(PROJECTS):
        key = new_key(projects)
        members[key] = rng.sample(users, rng.randint(10, 110))
        insert("projects", key, f"project-{number}", words.text(3).title(), members[key][0])
        for user in members[key]:
            insert("memberships", user, key, rng.choice(["admin", "member", "member", "guest"]), "mentions")
    for _ in range(TICKETS):
        add_ticket()
    yield

    for _ in range(20):
        for _ in range(3):
            add_ticket()
        db.execute("UPDATE tickets SET status = 'closed' WHERE id = ?", [rng.choice(tickets)])
        yield
