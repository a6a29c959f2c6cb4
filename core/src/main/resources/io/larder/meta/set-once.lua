-- KEYS: the settings, a key of ours. ARGV: the value to give it if it has none.
-- Returns its value, or nil if there is no volume: `juicefs load` needs an emptied database to stay so.
if redis.call('EXISTS', KEYS[1]) == 0 then
  return false
end
local value = redis.call('GET', KEYS[2])
if value then
  return value
end
redis.call('SET', KEYS[2], ARGV[1])
return ARGV[1]
