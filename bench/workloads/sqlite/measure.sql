-- A forum: threads and friendships as graphs, text search, rankings, and moderation.
CREATE TABLE member(id INTEGER PRIMARY KEY, handle TEXT COLLATE NOCASE UNIQUE, karma INT DEFAULT 0, profile TEXT);
CREATE TABLE follows(fan INT, idol INT, PRIMARY KEY (fan, idol)) WITHOUT ROWID;
CREATE TABLE post(id INTEGER PRIMARY KEY, parent INT, author INT NOT NULL, written INT, body TEXT);
CREATE TABLE vote(post INT, member INT, weight INT, UNIQUE (post, member) ON CONFLICT REPLACE);
CREATE TABLE audit(post INT, action TEXT, excerpt TEXT);
CREATE TABLE word(id INTEGER PRIMARY KEY, spelling TEXT);
CREATE INDEX post_by_parent ON post(parent);
CREATE TRIGGER keep_removed BEFORE DELETE ON post BEGIN
  INSERT INTO audit VALUES (old.id, 'removed', substr(old.body, 1, 20));
END;

INSERT INTO word SELECT value, substr('thequickbrownfoxjumpsoverlazydogsandcats', 1 + value % 33, 2 + value % 6) || char(97 + value % 19)
  FROM generate_series(0, 999);
INSERT INTO member(id, handle, profile)
  SELECT value, (SELECT spelling FROM word WHERE id = value * 37 % 1000) || '_' || value, json_object('age', 18 + value * 11 % 60, 'bot', value % 50 = 0)
  FROM generate_series(1, 8000);
INSERT OR IGNORE INTO follows SELECT 1 + value * 131 % 8000, 1 + value * value / 7 % 7993 FROM generate_series(1, 80000);
INSERT INTO post
  SELECT value, iif(value % 11 = 0 OR value < 50, NULL, value - 1 - value * 17 % 43), 1 + value * value % 7963, 1500000000 + value * 4001,
         (SELECT group_concat(spelling, ' ') FROM word WHERE id BETWEEN value * 53 % 980 AND value * 53 % 980 + 3 + value % 12)
  FROM generate_series(1, 38000);
INSERT INTO vote SELECT 1 + value * value % 37997, 1 + value * 271 % 8000, iif(value % 6, 1, -1) FROM generate_series(1, 110000);
CREATE INDEX post_by_author ON post(author, written DESC);

UPDATE member SET karma = earned FROM
  (SELECT author, sum(weight) AS earned FROM post JOIN vote ON vote.post = post.id GROUP BY author) WHERE author = member.id;
WITH RECURSIVE thread(root, id, depth) AS (
  SELECT id, id, 0 FROM post WHERE parent IS NULL
  UNION ALL SELECT root, post.id, depth + 1 FROM thread JOIN post ON parent = thread.id)
SELECT root, count(*), max(depth) FROM thread GROUP BY root ORDER BY 2 DESC, 1 LIMIT 3;
SELECT near.fan, count(DISTINCT far.idol) AS reach FROM follows AS near JOIN follows AS far ON far.fan = near.idol
  WHERE near.fan % 2 AND far.idol NOT IN (SELECT id FROM member WHERE karma < 0) GROUP BY near.fan ORDER BY reach DESC, 1 LIMIT 3;
SELECT spelling, (SELECT count(*) FROM post WHERE body LIKE '%' || spelling || ' %') FROM word WHERE id % 200 = 7;
SELECT count(*), sum(length(trim(lower(body), 'aeiou'))), sum(instr(body, 'fox')) FROM post WHERE body GLOB '*[a-f]o*';
SELECT sum(gap), max(turn) FROM (
  SELECT written - lag(written) OVER history AS gap, row_number() OVER history AS turn FROM post WINDOW history AS (PARTITION BY author ORDER BY written));
SELECT json_extract(profile, '$.age') / 10 AS decade, strftime('%Y', written, 'unixepoch') AS year, count(*), round(avg(karma), 2)
  FROM member LEFT JOIN post ON author = member.id GROUP BY decade, year ORDER BY 3 DESC, 1, 2 LIMIT 4;
SELECT handle FROM member WHERE id IN (SELECT fan FROM follows INTERSECT SELECT member FROM vote WHERE weight < 0) ORDER BY handle DESC LIMIT 2;

BEGIN;
DELETE FROM post WHERE id IN (SELECT post FROM vote GROUP BY post HAVING sum(weight) < 4);
DELETE FROM vote WHERE post IN (SELECT post FROM audit);
UPDATE post SET body = printf('%s [edited %d]', body, id) WHERE author % 2 = 0;
COMMIT;
VACUUM;
SELECT count(*), max(excerpt), (SELECT sum(length(body)) FROM post) FROM audit;
