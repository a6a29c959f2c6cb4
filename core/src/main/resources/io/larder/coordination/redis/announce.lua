-- A heartbeat. Returns the group's secret, or why the member has no seat.
local group, volume, id, boot, record, report, proposed = unpack(ARGV)
local isMoving, isFirst, isSteady, silence = ARGV[8] == '1', ARGV[9] == '1', ARGV[10] == '1', tonumber(ARGV[11])
if not string.find(redis.call('GET', settings) or '', volume, 1, true) then
  return 'no volume'
end
local time = now()
local stored = redis.call('HGET', members, id)
if stored ~= record and not isFirst and bootOf(id) ~= boot
  and tonumber(redis.call('ZSCORE', seen, id) or 0) > time - silence then
  return 'taken'
end

redis.call('HSET', reports, id, report)
redis.call('ZADD', seen, time, id)
redis.call(isMoving and 'SADD' or 'SREM', moving, id)
redis.call('SETNX', secret, proposed)
if redis.call('ZREM', away, id) == 1 or stored ~= record then
  redis.call('HSET', members, id, record)
  redis.call('HSETNX', joined, id, string.format('%d', time))
  redis.call('SADD', groups, group)
  changed(id)
end

-- After an outage of Redis everybody seems silent, so only a member that has been getting through judges others.
if isSteady then
  for _, other in ipairs(redis.call('ZRANGEBYSCORE', seen, '-inf', time - silence, 'LIMIT', 0, 100)) do
    markAway(other)
  end
  for _, other in ipairs(redis.call('ZRANGEBYSCORE', away, '-inf', time, 'LIMIT', 0, 100)) do
    remove(other)
  end
end
return redis.call('GET', secret)
