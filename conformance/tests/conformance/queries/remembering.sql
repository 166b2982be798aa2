-- These read the same arrangements as a view that may forget, but need more of them.
SELECT c.tick, o.tick AS offered, o.note FROM clicks c JOIN offers o ON c.id = o.id AND c.tick BETWEEN o.tick - 20 AND o.tick + 15;

SELECT a.tick, b.amount FROM clicks a JOIN clicks b ON a.note = b.note AND b.tick > a.tick;

SELECT c.tick, o.tick AS offered FROM clicks c JOIN offers o ON c.tick + 3 > o.tick OR o.tick >= c.tick + 20;

-- Neither the end of an offer nor a falling value has a line.
SELECT c.tick, o.tick AS offered FROM clicks c JOIN offers o ON c.id = o.id AND c.tick BETWEEN o.tick AND o.amount * 10;

SELECT c.tick, o.tick AS offered FROM clicks c JOIN offers o ON c.id = o.id AND c.tick >= 40 - o.tick;

SELECT c.tick, count(*) AS n FROM clicks c JOIN offers o ON c.id = o.id GROUP BY c.tick;

-- The clicks are ranked before the offers' notes are joined.
SELECT id, note, amount, tick, place FROM (
    SELECT o.id, o.note, c.amount, c.tick, rank() OVER (PARTITION BY o.id ORDER BY c.amount DESC NULLS LAST, c.tick - 0 NULLS LAST) AS place
    FROM offers o JOIN clicks c ON c.id = o.id) ranked
  WHERE place <= 4;

SELECT id, note, amount, place FROM (
    SELECT o.id, o.note, c.amount,
      row_number() OVER (PARTITION BY o.id ORDER BY c.amount NULLS LAST, c.tick NULLS LAST, o.amount NULLS FIRST, o.seen IS NULL) AS place
    FROM offers o JOIN clicks c ON c.id = o.id AND c.tick >= o.tick WHERE o.note = 'a') ranked
  WHERE place <= 3;

SELECT id, note, seen, amount FROM (
    SELECT o.id, o.note, o.seen, c.amount, dense_rank() OVER (PARTITION BY o.id, o.amount ORDER BY c.amount NULLS LAST) AS place
    FROM clicks c JOIN offers o ON c.id = o.id AND c.tick >= o.tick) ranked
  WHERE place = 1;
