-- Takes, changes or only tests a POSIX lock, given in its stored form. Returns the same as flock.lua,
-- followed by the holder and the record of a conflicting lock.
-- An offset is {high, low}, because it may be too large for a Lua number.
local READ, UNLOCK, RECORD_BYTES = 0, 2, 24

local function before(a, b)
  return a[1] < b[1] or (a[1] == b[1] and a[2] < b[2])
end

local function shifted(offset, by)
  return {offset[1] + math.floor((offset[2] + by) / 2 ^ 32), (offset[2] + by) % 2 ^ 32}
end

local function parse(records)
  local locks = {}
  for at = 1, #records - RECORD_BYTES + 1, RECORD_BYTES do
    local type, pid, a, b, c, d = struct.unpack('>I4I4I4I4I4I4', records, at)
    locks[#locks + 1] = {type = type, pid = pid, first = {a, b}, last = {c, d}}
  end
  return locks
end

local function stored(lock)
  return struct.pack('>I4I4I4I4I4I4', lock.type, lock.pid, lock.first[1], lock.first[2], lock.last[1], lock.last[2])
end

local function overlap(a, b)
  return not before(a.last, b.first) and not before(b.last, a.first)
end

-- Returns an owner's stored locks after `wanted` has replaced whatever it overlaps.
local function overwritten(held, wanted)
  local locks = {wanted.type ~= UNLOCK and wanted or nil}
  for _, lock in ipairs(held) do
    if not overlap(lock, wanted) then
      locks[#locks + 1] = lock
    else
      if before(lock.first, wanted.first) then
        locks[#locks + 1] = {type = lock.type, pid = lock.pid, first = lock.first, last = shifted(wanted.first, -1)}
      end
      if before(wanted.last, lock.last) then
        locks[#locks + 1] = {type = lock.type, pid = lock.pid, first = shifted(wanted.last, 1), last = lock.last}
      end
    end
  end
  table.sort(locks, function(a, b) return before(a.first, b.first) end)
  local records, previous = {}, nil
  for _, lock in ipairs(locks) do
    if previous and previous.type == lock.type and previous.pid == lock.pid and not before(shifted(previous.last, 1), lock.first) then
      previous.last = lock.last
      records[#records] = stored(previous)
    else
      previous = lock
      records[#records + 1] = stored(lock)
    end
  end
  return table.concat(records)
end

local function change(inode, owner, record, only_tests, holds)
  local key, field, wanted = 'lockp' .. inode, SESSION .. '_' .. owner, parse(record)[1]
  local holders, own = holders_of(key, holds == '1'), {}
  for i = 1, #holders, 2 do
    if holders[i] == field then
      own = parse(holders[i + 1])
    elseif wanted.type ~= UNLOCK then
      for _, lock in ipairs(parse(holders[i + 1])) do
        if overlap(lock, wanted) and (lock.type ~= READ or wanted.type ~= READ) then
          return {0, session_holds(holders), holders[i], stored(lock)}
        end
      end
    end
  end
  if only_tests == '1' then
    return {1, session_holds(holders)}
  end
  local records = overwritten(own, wanted)
  if records == '' then
    return {1, release_lock(key, field, holders)}
  end
  hold(key, field, records)
  return {1, 1}
end
