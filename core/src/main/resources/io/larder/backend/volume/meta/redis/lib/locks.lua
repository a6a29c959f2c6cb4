-- What the two kinds of lock share. A holder's field is SESSION_OWNER.

-- 1 if an owner in our session, other than `except`, is among the holders.
local function ours(holders, except)
  for i = 1, #holders, 2 do
    if holders[i] ~= except and string.match(holders[i], '^%d+') == SESSION then
      return 1
    end
  end
  return 0
end

-- Reads a file's holders. A client that `relies` on a lock that it no longer has may not go on.
local function holders_of(key, relies)
  local holders = read('HGETALL', key)
  if relies and ours(holders) == 0 then
    refuse('LOCKS_LOST', 'the locks on inode ' .. string.match(key, '%d+') .. ' were lost with the lease, or by Redis')
  end
  return holders
end

local function hold(key, field, value)
  write('HSET', key, field, value)
  write('SADD', 'locked' .. SESSION, PREFIX .. key)
  keep_session_listed()
end

-- `holders` is the hash as it was read. Returns 1 if our session still has a lock in it.
local function let_go(key, field, holders)
  write('HDEL', key, field)
  local left = ours(holders, field)
  if left == 0 then
    write('SREM', 'locked' .. SESSION, PREFIX .. key)
  end
  return left
end
