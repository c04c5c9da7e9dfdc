-- Debian's sqlite3 is only the shell around a library, so this is mostly work for the shell.
CREATE TABLE item AS
  SELECT value AS id, 'item ' || (value * 7919 % 1009) AS name, value * 0.25 AS price
  FROM generate_series(1, 20000);
.mode csv
SELECT * FROM item;
.mode json
SELECT name, count(*), decimal_sum(price) FROM item GROUP BY name;
.mode box
SELECT * FROM item WHERE name REGEXP '[1-4]+7?$';
.dump
.sha3sum
