// What an analyst asks of the warehouse of datasets/analytics.py.

const analytic = (id, title, sql) => ({
  id: `analytics-${id}`,
  title,
  dataset: 'analytics',
  kind: 'analytic',
  job: { sql },
});
const lookup = (...spec) => ({ ...analytic(...spec), kind: 'lookup' });

export default [
  lookup(
    'statement',
    "One account's purchases, six tables",
    `SELECT i.issued_on, p.name AS product, s.name AS supplier, c.name AS origin, l.amount_cents
     FROM accounts a JOIN invoices i ON i.account_id = a.id JOIN invoice_lines l ON l.invoice_id = i.id
     JOIN products p ON p.id = l.product_id JOIN suppliers s ON s.id = l.supplier_id
     JOIN countries c ON c.id = s.country_id WHERE a.id = 4711 ORDER BY i.issued_on, i.id, l.line`,
  ),
  lookup(
    'day',
    "A day's margin by segment and category, five tables",
    `SELECT c.region_id, a.segment, p.category, sum(l.amount_cents - l.quantity * p.cost_cents) AS margin
     FROM invoices i JOIN invoice_lines l ON l.invoice_id = i.id JOIN products p ON p.id = l.product_id
     JOIN accounts a ON a.id = i.account_id JOIN countries c ON c.id = a.country_id
     WHERE i.issued_on = '2024-06-14' GROUP BY 1, 2, 3 ORDER BY 1, 2, 3`,
  ),
  analytic(
    'region',
    "A quarter's revenue by country, five tables",
    `SELECT c.name, sum(l.amount_cents) AS revenue FROM regions r JOIN countries c ON c.region_id = r.id
     JOIN accounts a ON a.country_id = c.id JOIN invoices i ON i.account_id = a.id
     JOIN invoice_lines l ON l.invoice_id = i.id
     WHERE r.name = 'Europe' AND i.issued_on BETWEEN '2023-01-01' AND '2023-03-31'
     GROUP BY c.name ORDER BY revenue DESC`,
  ),
  analytic(
    'trade',
    "A brand's trade between regions, eight tables",
    `SELECT r.name, origin.region_id, substr(i.issued_on, 1, 4) AS year, sum(l.amount_cents) AS revenue
     FROM products p JOIN invoice_lines l ON l.product_id = p.id JOIN invoices i ON i.id = l.invoice_id
     JOIN suppliers s ON s.id = l.supplier_id JOIN countries origin ON origin.id = s.country_id
     JOIN accounts a ON a.id = i.account_id JOIN countries home ON home.id = a.country_id
     JOIN regions r ON r.id = home.region_id WHERE p.brand = 'Brand 23' GROUP BY 1, 2, 3 ORDER BY 1, 2, 3`,
  ),
  analytic(
    'late',
    "A quarter's invoices where a late line exists",
    `SELECT priority, count(*) FROM invoices i WHERE issued_on >= '2022-07-01' AND issued_on < '2022-10-01'
     AND EXISTS (SELECT 1 FROM invoice_lines l WHERE l.invoice_id = i.id AND l.days_late > 0)
     GROUP BY priority ORDER BY priority`,
  ),
  analytic(
    'small-orders',
    "Lines far below their product's average, correlated",
    `SELECT count(*), sum(l.amount_cents) FROM products p JOIN invoice_lines l ON l.product_id = p.id
     WHERE p.brand = 'Brand 7' AND p.cost_cents < 1500
     AND l.quantity < (SELECT avg(quantity) / 4 FROM invoice_lines other WHERE other.product_id = p.id)`,
  ),
  analytic(
    'lapsed',
    'Lapsed accounts and their spending, correlated',
    `SELECT a.name, (SELECT sum(total_cents) FROM invoices i WHERE i.account_id = a.id) AS spent
     FROM accounts a WHERE a.country_id = 12
     AND NOT EXISTS (SELECT 1 FROM invoices i WHERE i.account_id = a.id AND i.issued_on >= '2024-01-01')
     ORDER BY spent DESC, a.id LIMIT 50`,
  ),
  analytic(
    'ranking',
    "Each segment's best accounts of a year, by window",
    `WITH spending AS (
       SELECT account_id, sum(total_cents) AS spent FROM invoices
       WHERE issued_on BETWEEN '2024-01-01' AND '2024-12-31' GROUP BY account_id),
     ranked AS (
       SELECT segment, name, spent, rank() OVER (PARTITION BY segment ORDER BY spent DESC) AS place
       FROM spending JOIN accounts ON accounts.id = account_id)
     SELECT * FROM ranked WHERE place <= 3 ORDER BY segment, place, name`,
  ),
  analytic(
    'returns',
    'Returns by supplier country, over every line',
    `SELECT c.name, count(*) AS lines, sum(l.amount_cents) AS refunded FROM invoice_lines l
     JOIN suppliers s ON s.id = l.supplier_id JOIN countries c ON c.id = s.country_id
     WHERE l.returned GROUP BY c.name ORDER BY refunded DESC`,
  ),
  analytic(
    'basket',
    'Products bought with one product, by self-join',
    `SELECT p.category, count(*) AS together FROM invoice_lines mine
     JOIN invoice_lines other ON other.invoice_id = mine.invoice_id AND other.line <> mine.line
     JOIN products p ON p.id = other.product_id WHERE mine.product_id = 20202
     GROUP BY p.category ORDER BY together DESC, p.category`,
  ),
];
