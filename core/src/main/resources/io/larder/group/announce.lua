-- KEYS: the volume's settings; the group's members, last-seen times and secret; the set of groups.
-- ARGV: the group, the member's id, its record, a secret for a group that has none, and the
-- seconds after which a silent member is forgotten.
-- Returns the group's secret, or nil if there is no volume.
if redis.call('EXISTS', KEYS[1]) == 0 then
  return false
end
local now = tonumber(redis.call('TIME')[1])
redis.call('HSET', KEYS[2], ARGV[2], ARGV[3])
redis.call('ZADD', KEYS[3], now, ARGV[2])
redis.call('SETNX', KEYS[4], ARGV[4])
redis.call('SADD', KEYS[5], ARGV[1])
for _, id in ipairs(redis.call('ZRANGEBYSCORE', KEYS[3], '-inf', now - ARGV[5], 'LIMIT', 0, 100)) do
  redis.call('HDEL', KEYS[2], id)
  redis.call('ZREM', KEYS[3], id)
end
return redis.call('GET', KEYS[4])
