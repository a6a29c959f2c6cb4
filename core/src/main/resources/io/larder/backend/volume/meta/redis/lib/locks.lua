-- The helpers for both kinds of lock. A holder's field is SESSION_OWNER.

-- Returns 1 if the holders include an owner in our session other than `except`.
local function session_holds(holders, except)
  for i = 1, #holders, 2 do
    if holders[i] ~= except and string.match(holders[i], '^%d+') == SESSION then
      return 1
    end
  end
  return 0
end

-- Reads a file's holders. Refuses if the client `relies` on a lock that it no longer has.
local function holders_of(key, relies)
  local holders = read('HGETALL', key)
  if relies and session_holds(holders) == 0 then
    refuse('LOCKS_LOST', 'the locks on inode ' .. string.match(key, '%d+') .. ' were lost with the lease, or by Redis')
  end
  return holders
end

local function hold(key, field, value)
  write('HSET', key, field, value)
  write('SADD', 'locked' .. SESSION, PREFIX .. key)
  keep_session_listed()
end

-- Removes a holder, given the hash as it was read. Returns 1 if our session still has a lock in it.
local function release_lock(key, field, holders)
  write('HDEL', key, field)
  local left = session_holds(holders, field)
  if left == 0 then
    write('SREM', 'locked' .. SESSION, PREFIX .. key)
  end
  return left
end
