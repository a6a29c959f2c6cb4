-- KEYS: a group's warm-ups by their places, and by when they lapse; the volume's settings.
-- ARGV: a warm-up, its priority, and for how many seconds it keeps its place; 0 to leave. Returns whether it is first.
if redis.call('EXISTS', KEYS[3]) == 0 then
  return 1
end
local time = redis.call('TIME')
local now = tonumber(time[1])
-- The priority counts before the time, in tenths of a second.
redis.call('ZADD', KEYS[1], 'NX', string.format('%.0f', now * 10 + math.floor(time[2] / 100000) - ARGV[2] * 1e11), ARGV[1])
redis.call('ZADD', KEYS[2], now + ARGV[3], ARGV[1])
for _, lapsed in ipairs(redis.call('ZRANGEBYSCORE', KEYS[2], '-inf', now)) do
  redis.call('ZREM', KEYS[1], lapsed)
  redis.call('ZREM', KEYS[2], lapsed)
end
return redis.call('ZRANGE', KEYS[1], 0, 0)[1] == ARGV[1] and 1 or 0
