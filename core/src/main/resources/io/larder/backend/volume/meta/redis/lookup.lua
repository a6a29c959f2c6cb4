-- KEYS: the directory, the generation. ARGV: the name.
-- Returns {generation} if there is no such name, else {generation, entry, attributes}. The attributes are left out where
-- the inode number is too large for a Lua number (the trash's directories).
local generation = redis.call('GET', KEYS[2])
local entry = redis.call('HGET', KEYS[1], ARGV[1])
if not entry then
  return {generation}
end
if #entry == 9 then
  local high, low = struct.unpack('>I4I4', entry, 2)
  if high < 2 ^ 21 then
    return {generation, entry, redis.call('GET', string.format('%si%.0f', string.match(KEYS[1], '^{%d+}') or '', high * 2 ^ 32 + low))}
  end
end
return {generation, entry}
