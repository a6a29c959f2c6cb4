-- KEYS: a group's heat, its last reads, the time that the heat is relative to, the settings, and the directories' paths.
-- ARGV: the half-life in seconds, the most directories to keep, the seconds between one client's reports, and then
-- for each directory its inode, its bytes, and its path or nothing. Returns how many clients report.
-- A read counts for more the later it is, which is the same as all earlier ones decaying.
if redis.call('EXISTS', KEYS[4]) == 0 then
  return 1
end
local now = tonumber(redis.call('TIME')[1])
local halfLife, most, period = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3])
redis.call('HSETNX', KEYS[3], 'since', now)
local since = tonumber(redis.call('HGET', KEYS[3], 'since'))
local function forget(directories)
  for _, directory in ipairs(directories) do
    redis.call('ZREM', KEYS[1], directory)
    redis.call('HDEL', KEYS[2], directory)
    redis.call('HDEL', KEYS[5], directory)
  end
end
if now - since > 8 * halfLife then
  redis.call('ZUNIONSTORE', KEYS[1], 1, KEYS[1], 'WEIGHTS', 2 ^ math.max(-500, (since - now) / halfLife))
  forget(redis.call('ZRANGEBYSCORE', KEYS[1], '-inf', 1))
  redis.call('HSET', KEYS[3], 'since', now)
  since = now
end
for i = 4, #ARGV, 3 do
  redis.call('ZINCRBY', KEYS[1], ARGV[i + 1] * 2 ^ ((now - since) / halfLife), ARGV[i])
  redis.call('HSET', KEYS[2], ARGV[i], now)
  if ARGV[i + 2] ~= '' then
    redis.call('HSET', KEYS[5], ARGV[i], ARGV[i + 2])
  end
end
forget(redis.call('ZRANGE', KEYS[1], 0, -most - 1))

local counts = redis.call('HMGET', KEYS[3], 'period', 'reports', 'before')
local reports, before = tonumber(counts[2] or 0) + 1, tonumber(counts[3] or 0)
if tonumber(counts[1] or 0) ~= math.floor(now / period) then
  reports, before = 1, reports - 1
end
redis.call('HSET', KEYS[3], 'period', math.floor(now / period), 'reports', reports, 'before', before)
return math.max(reports, before)
