-- KEYS: the group's members, last-seen times and secret. ARGV: the seconds a member may be silent.
-- Returns the secret, then the record of each member that is present.
local now = tonumber(redis.call('TIME')[1])
local reply = {redis.call('GET', KEYS[3])}
for _, id in ipairs(redis.call('ZRANGEBYSCORE', KEYS[2], now - ARGV[1], '+inf')) do
  local member = redis.call('HGET', KEYS[1], id)
  if member then
    reply[#reply + 1] = member
  end
end
return reply
