-- KEYS: the directory. ARGV: the name.
-- Returns {} if there is no such name, else {entry, attributes}, or {entry} alone where the inode
-- number is too large for a Lua number (the trash's directories).
local entry = redis.call('HGET', KEYS[1], ARGV[1])
if not entry then
  return {}
end
if #entry == 9 then
  local high, low = struct.unpack('>I4I4', entry, 2)
  if high < 2 ^ 21 then
    return {entry, redis.call('GET', string.format('%si%.0f', string.match(KEYS[1], '^{%d+}') or '', high * 2 ^ 32 + low))}
  end
end
return {entry}
