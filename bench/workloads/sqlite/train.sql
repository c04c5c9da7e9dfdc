-- A shop: loading with constraints and triggers, reports, and upkeep.
PRAGMA foreign_keys = ON;
CREATE TABLE customer(id INTEGER PRIMARY KEY, name TEXT NOT NULL, city TEXT, email TEXT UNIQUE);
CREATE TABLE product(id INTEGER PRIMARY KEY, title TEXT, category INT, price REAL CHECK (price > 0), sold INT DEFAULT 0);
CREATE TABLE purchase(id INTEGER PRIMARY KEY, customer INT REFERENCES customer, day TEXT, note TEXT);
CREATE TABLE line(purchase INT REFERENCES purchase ON DELETE CASCADE, product INT, quantity INT);
CREATE INDEX line_by_purchase ON line(purchase);
CREATE TRIGGER count_sales AFTER INSERT ON line BEGIN
  UPDATE product SET sold = sold + new.quantity WHERE id = new.product;
END;

BEGIN;
INSERT INTO customer
  SELECT value, printf('%c%x %s', char(65 + value % 26), value * 7919 % 65521, substr('smithjonesbrownclark', value % 4 * 5 + 1, 5)),
         'city ' || (value * value % 97), 'user' || (value * 48271 % 1000003) || '@example.com'
  FROM generate_series(1, 12000);
INSERT INTO product(id, title, category, price)
  SELECT value, 'item ' || hex(value * 31), value % 23, 0.5 + value * 613 % 9000 / 100.0 FROM generate_series(1, 1500);
INSERT INTO purchase
  SELECT value, 1 + value * value % 11987, date('2020-01-01', '+' || (value / 20) || ' days'),
         CASE WHEN value % 7 = 0 THEN 'gift wrap ' || value END
  FROM generate_series(1, 36000);
INSERT INTO line SELECT 1 + value * 7 % 36000, 1 + value * value % 1499, 1 + value % 5 FROM generate_series(1, 110000);
COMMIT;
CREATE INDEX purchase_by_customer ON purchase(customer, day);
ANALYZE;

SELECT city, count(*), round(sum(price * quantity), 2) AS total
  FROM customer JOIN purchase ON customer.id = customer JOIN line ON purchase.id = purchase JOIN product ON product.id = product
  GROUP BY city ORDER BY total DESC, city LIMIT 5;
SELECT strftime('%Y-%m', day) AS month, count(DISTINCT customer), count(note) FROM purchase GROUP BY month ORDER BY 2 DESC, 1 LIMIT 3;
SELECT count(*) FROM customer WHERE NOT EXISTS (SELECT 1 FROM purchase WHERE customer = customer.id AND day > '2021');
SELECT count(*), max(upper(name)) FROM customer LEFT JOIN purchase ON customer = customer.id
  WHERE name LIKE '%ON%' OR email GLOB '*77*' OR note IS NOT NULL;
SELECT sum(place * product) FROM
  (SELECT product, rank() OVER (PARTITION BY quantity ORDER BY product) AS place FROM line WHERE purchase < 15000);
SELECT count(*) FROM (SELECT product FROM line WHERE quantity IN (1, 2) UNION SELECT customer FROM purchase EXCEPT SELECT id FROM product WHERE sold > 200);
WITH RECURSIVE referral(id, depth) AS (
  SELECT 1, 0 UNION ALL SELECT customer.id, depth + 1 FROM referral JOIN customer ON customer.id BETWEEN referral.id * 2 AND referral.id * 2 + 1)
SELECT count(*), avg(depth) FROM referral;
SELECT sum(json_extract(json_object('id', id, 'tags', json_array(city, name)), '$.id')) FROM customer;

UPDATE purchase SET note = replace(coalesce(note, 'plain'), 'gift', 'present') || ' checked', day = date(day, '+1 day') WHERE id % 3 = 0;
DELETE FROM purchase WHERE customer % 5 = 0;
SELECT count(*), sum(quantity), length(group_concat(product)) FROM line;
PRAGMA integrity_check;
