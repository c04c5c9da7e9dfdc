-- Telemetry: time series, roll-ups with upserts, moving windows, and documents in JSON.
CREATE TABLE device(name TEXT PRIMARY KEY, settings TEXT) WITHOUT ROWID;
CREATE TABLE reading(device TEXT, at INT, value REAL, status INT, PRIMARY KEY (device, at)) WITHOUT ROWID;
CREATE TABLE hourly(device TEXT, hour INT, samples INT, total REAL, peak REAL, UNIQUE (device, hour));
CREATE VIEW fault AS SELECT * FROM reading WHERE status & 6 = 6 OR value IS NULL;

INSERT INTO device
  SELECT printf('probe-%03d', value),
         json_object('floor', value % 9, 'limit', 20 + value % 40, 'alerts', json_array('mail', 'pager', value))
  FROM generate_series(0, 199);
WITH RECURSIVE walk(step, noise) AS (
  SELECT 0, 1 UNION ALL SELECT step + 1, (noise * 1103515245 + 12345) % 2147483648 FROM walk WHERE step < 100000)
INSERT OR IGNORE INTO reading
  SELECT printf('probe-%03d', noise / 256 % 200), 1600000000 + step * 3, nullif(noise / 64 % 700, 13) / 10.0, noise >> 20 & 15 FROM walk;

INSERT INTO hourly SELECT device, at / 3600, 1, value, value FROM reading WHERE value NOTNULL
  ON CONFLICT (device, hour) DO UPDATE SET samples = samples + 1, total = total + excluded.total, peak = max(peak, excluded.peak);
CREATE INDEX reading_by_value ON reading(value DESC, at);

SELECT round(max(smooth), 3), round(sum(abs(jump)), 1) FROM (
  SELECT avg(value) OVER (by_time ROWS 9 PRECEDING) AS smooth, value - lag(value) OVER by_time AS jump
  FROM reading WHERE device < 'probe-070' WINDOW by_time AS (PARTITION BY device ORDER BY at));
SELECT settings ->> 'floor' AS floor, count(*) FILTER (WHERE value > settings ->> 'limit')
  FROM device JOIN fault ON name = device GROUP BY floor ORDER BY 2 DESC, 1 LIMIT 3;
SELECT strftime('%H', at, 'unixepoch') AS hour, round(avg(value), 2), min(value) FROM reading GROUP BY hour HAVING count(*) > 10 ORDER BY 2, 1 LIMIT 3;
SELECT count(*) FROM hourly AS this JOIN hourly AS other ON other.device = this.device AND other.hour BETWEEN this.hour - 6 AND this.hour - 1
  WHERE other.peak > this.peak;
SELECT CAST(value / 10 AS INT) AS bucket, count(DISTINCT device || status) FROM reading GROUP BY bucket;
SELECT sum((SELECT count(*) FROM reading WHERE value > 69 - hourly.samples / 20.0)) FROM hourly WHERE hour % 9 = 0;
SELECT type, count(*) FROM device, json_tree(settings) GROUP BY type;

SAVEPOINT trial;
DELETE FROM reading WHERE at % 4 = 0;
ROLLBACK TO trial;
UPDATE reading SET value = round(value * 1.8 + 32, 1) WHERE status < 4;
RELEASE trial;
SELECT count(*), round(total(value)) FROM reading;
