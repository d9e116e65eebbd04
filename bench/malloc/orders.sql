-- Fills, indexes, joins and rewrites a table in memory.
CREATE TABLE orders(id INTEGER PRIMARY KEY, customer TEXT, note TEXT, amount INTEGER);
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 100000)
INSERT INTO orders SELECT i, 'customer ' || (i * 7919 % 5003), printf('%.*c', i % 200 + 1, 'x'), i * 31 % 1000 FROM n;
CREATE INDEX by_customer ON orders(customer);
SELECT count(*), sum(length(notes)) FROM (SELECT group_concat(upper(note)) AS notes FROM orders GROUP BY customer);
UPDATE orders SET note = replace(note, 'xx', 'yyy') WHERE id % 3 = 0;
SELECT count(DISTINCT lower(customer) || substr(note, 1, 20)), sum(amount) FROM orders;
