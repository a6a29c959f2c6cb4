-- Runs one batch of a load's commands, unless another load has taken the database over or it has lost a batch.
-- KEYS: the load's marker, the settings. ARGV: how the marker must begin; its next value, or '' to remove it; then
-- each command as its number of words, followed by its name, its key and its arguments.
-- Returns 'done', 'formatted' if the database holds a volume, or 'lost' if the marker is not the expected one.
local PREFIX = string.match(KEYS[1], '^{%d+}') or ''
local expected, next_marker = ARGV[1], ARGV[2]
local marker = redis.call('GET', KEYS[1]) or ''
if redis.call('EXISTS', KEYS[2]) == 1 then
  return 'formatted'
elseif marker ~= '' and marker == next_marker then
  return 'done' -- The reply to an earlier attempt was lost.
elseif string.sub(marker, 1, #expected) ~= expected then
  return 'lost'
end
local at = 3
while at <= #ARGV do
  local last = at + tonumber(ARGV[at])
  redis.call(ARGV[at + 1], PREFIX .. ARGV[at + 2], unpack(ARGV, at + 3, last))
  at = last + 1
end
if next_marker == '' then
  redis.call('DEL', KEYS[1])
else
  redis.call('SET', KEYS[1], next_marker)
end
return 'done'
