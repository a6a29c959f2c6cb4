-- Renews the lease, by Redis's clock. Returns whether the session was still listed, and some
-- sessions whose lease has run out.
local function change(info)
  local now = tonumber(redis.call('TIME')[1])
  -- A full Redis checks only a script's first write, so begin with a removal.
  write('HDEL', 'sessionInfos', SESSION)
  write('HSET', 'sessionInfos', SESSION, info)
  write('ZADD', 'allSessions', text(now + LEASE), SESSION)
  return {read('ZSCORE', 'allSessions', SESSION) and 1 or 0, read('ZRANGEBYSCORE', 'allSessions', '-inf', now, 'LIMIT', 0, 100)}
end
