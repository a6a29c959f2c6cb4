-- Reads the changes of membership. It writes nothing.
-- ARGV: the id of the last change that the caller has seen.
-- Returns the secret, how many members are moving blocks, the id of the last change, whether the states are a snapshot
-- of all members, and the states. It returns a snapshot if the caller's change is not in the stream, because it was
-- trimmed or Redis lost it in a failover.
local entries = ARGV[1] == '' and {} or redis.call('XRANGE', changes, ARGV[1], '+')
local isSnapshot = #entries == 0 or entries[1][1] ~= ARGV[1]
local ids = {}
if isSnapshot then
  ids = redis.call('HKEYS', members)
  entries = redis.call('XREVRANGE', changes, '+', '-', 'COUNT', 1)
else
  for i = 2, #entries do
    ids[i - 1] = entries[i][2][2]
  end
end
local states = {}
for i, id in ipairs(ids) do
  states[i] = memberState(id)
end
local last = #entries > 0 and entries[#entries][1] or ''
return {redis.call('GET', secret), redis.call('SCARD', moving), last, isSnapshot and 1 or 0, states}
