-- Stores a warm-up's progress, unless the database has been emptied.
-- KEYS: the progress, and the volume's settings. ARGV: the progress, and the seconds for which it is kept.
if redis.call('EXISTS', KEYS[2]) == 1 then
  redis.call('SET', KEYS[1], ARGV[1], 'EX', ARGV[2])
end
return 0
