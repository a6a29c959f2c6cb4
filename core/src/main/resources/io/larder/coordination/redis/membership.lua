-- ARGV: the last change that the caller knows. It writes nothing.
-- Returns the secret, how many members are moving blocks, the last change, whether the seats are all there are, and
-- the seats. A change that is not in the stream was trimmed, or lost when Redis went back.
local entries = ARGV[1] == '' and {} or redis.call('XRANGE', changes, ARGV[1], '+')
local isWhole = #entries == 0 or entries[1][1] ~= ARGV[1]
local ids = {}
if isWhole then
  ids = redis.call('HKEYS', members)
  entries = redis.call('XREVRANGE', changes, '+', '-', 'COUNT', 1)
else
  for i = 2, #entries do
    ids[i - 1] = entries[i][2][2]
  end
end
local seats = {}
for i, id in ipairs(ids) do
  seats[i] = seat(id)
end
local last = #entries > 0 and entries[#entries][1] or ''
return {redis.call('GET', secret), redis.call('SCARD', moving), last, isWhole and 1 or 0, seats}
