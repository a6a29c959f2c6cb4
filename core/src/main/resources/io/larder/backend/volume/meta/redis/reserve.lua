-- KEYS: the generation, the current epoch, a counter. ARGV: the counter's name, how many to take.
-- Returns {generation, {name, history}, the last number taken}. Repeating it only leaves a gap.
local generation = redis.call('GET', KEYS[1])
local last = 0
if generation then
  redis.call('PERSIST', KEYS[3]) -- After any write a full Redis takes the rest, so a mount can start and delete.
  local floor = redis.call('HGET', KEYS[2], 'floor:' .. ARGV[1]) or '0'
  if tonumber(redis.call('GET', KEYS[3]) or 0) < tonumber(floor) then
    redis.call('SET', KEYS[3], floor)
  end
  redis.call('INCRBY', KEYS[3], ARGV[2])
  last = redis.call('GET', KEYS[3])
end
return {generation, redis.call('HMGET', KEYS[2], 'name', 'history'), last}
