-- The keys of one group, as every script of the registry gets them.
local members, joined, away, draining, changes, secret, moving, seen, reports, complaints, settings, groups =
  unpack(KEYS)

local function now()
  local time = redis.call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end

-- A member's record, when it joined, and whether it is away and draining. The record is nil if it has left.
local function seat(id)
  return {
    id,
    redis.call('HGET', members, id),
    tonumber(redis.call('HGET', joined, id) or 0),
    redis.call('ZSCORE', away, id) and 1 or 0,
    redis.call('SISMEMBER', draining, id),
  }
end

local function changed(id)
  redis.call('XADD', changes, 'MAXLEN', '~', 1000, '*', 'member', id)
end

local function remove(id)
  for _, hash in ipairs({members, joined, reports}) do
    redis.call('HDEL', hash, id)
  end
  redis.call('ZREM', away, id)
  redis.call('ZREM', seen, id)
  redis.call('SREM', draining, id)
  redis.call('SREM', moving, id)
  changed(id)
end

-- The member keeps its share until its grace time is over.
local function markAway(id)
  local readable, member = pcall(cjson.decode, redis.call('HGET', members, id) or '')
  local grace = readable and type(member) == 'table' and tonumber(member.graceMillis) or 0
  redis.call('ZADD', away, now() + grace, id)
  redis.call('ZREM', seen, id)
  redis.call('SREM', moving, id)
  changed(id)
end

local function bootOf(id)
  return string.match(redis.call('HGET', members, id) or '', '"boot":"(%x+)"')
end
