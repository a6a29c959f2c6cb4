-- The volume's counters, directory statistics and quotas. Amounts are summed over the whole change
-- and checked once, so only net growth is ever refused.
local MAX_DEPTH, MAX_RECOUNT = 4096, 1000
local STATISTICS = {'dirDataLength', 'dirUsedSpace', 'dirUsedInodes'}
local volume_space, volume_inodes, statistics, quotas, forgotten = 0, 0, {}, {}, {}

-- Returns the length and the space that a node counts for.
local function amounts_of(node)
  local length = node.type == FILE and node.length or 0
  return length, math.max(1, math.ceil(length / 4096)) * 4096
end

local function charge_volume(space, inodes)
  volume_space, volume_inodes = volume_space + space, volume_inodes + inodes
end

-- Visits a directory and its ancestors, until the visitor returns true.
local function visit_ancestors(directory, visit)
  for _ = 1, MAX_DEPTH do
    local node = find(directory)
    if not node or visit(directory) or directory == ROOT or in_trash(directory) then
      return
    end
    directory = node.parent
  end
  refuse('CORRUPT', 'directories are nested more than ' .. MAX_DEPTH .. ' deep')
end

-- Returns the directories that have a quota, from this one upwards. No quota applies in the trash.
local function quotas_over(directory)
  local found = {}
  if KEEPS_STATISTICS and read('EXISTS', 'dirQuota') == 1 then
    visit_ancestors(directory, function(ancestor)
      if in_trash(ancestor) then
        found = {}
      elseif read('HEXISTS', 'dirQuota', ancestor) == 1 then
        found[#found + 1] = ancestor
      end
    end)
  end
  return found
end

local function add(totals, key, ...)
  totals[key] = totals[key] or {}
  for i, amount in ipairs({...}) do
    totals[key][i] = (totals[key][i] or 0) + amount
  end
end

local function charge_quotas(directory, space, inodes)
  for _, top in ipairs(quotas_over(directory)) do
    add(quotas, top, space, inodes)
  end
end

local function charge_directory(directory, length, space, inodes)
  if KEEPS_STATISTICS and directory ~= TRASH then
    add(statistics, directory, length, space, inodes)
    charge_quotas(directory, space, inodes)
  end
end

-- `sign` is 1 for a link that is added to the directory, and -1 for one that is removed.
local function charge_link(directory, node, sign)
  local length, space = amounts_of(node)
  charge_directory(directory, sign * length, sign * space, sign)
end

local function start_statistics(directory)
  for _, key in ipairs(STATISTICS) do
    write('HSET', key, directory, 0)
  end
end

local function forget_accounts(directory)
  forgotten[directory] = true
  for _, key in ipairs({'dirQuota', 'dirQuotaUsedSpace', 'dirQuotaUsedInodes', unpack(STATISTICS)}) do
    write('HDEL', key, directory)
  end
end

local function resize(file, length)
  local old_length, old_space = amounts_of(file)
  file.length, file.stored_length = length, nil
  local _, space = amounts_of(file)
  charge_volume(space - old_space, 0)
  local parents = file.links == 0 and {} or file.parent ~= SEVERAL and {file.parent, 1} or read('HGETALL', 'p' .. file.inode)
  for i = 1, #parents, 2 do
    local links = tonumber(parents[i + 1])
    if links > 0 then
      charge_directory(parents[i], links * (length - old_length), links * (space - old_space), 0)
    end
  end
end

local function exceeds(limit, growth, ...)
  return growth > 0 and limit > 0 and tonumber(read(...) or 0) + growth > limit
end

-- The class ExceededQuota parses this text.
local function refuse_growth(reason, subject, limit, unit)
  refuse(reason, subject .. ' has reached its quota of ' .. text(limit) .. ' ' .. unit)
end

local function increase(amount, command, ...)
  if amount ~= 0 then
    local arguments = {...}
    arguments[#arguments + 1] = text(amount)
    write(command, unpack(arguments))
  end
end

-- Recounts missing statistics, which are unknown rather than 0. Those of a large directory are left to
-- `fsck`.
local function recount(directory)
  local totals = {0, 0, 0}
  if read('HLEN', 'd' .. directory) <= MAX_RECOUNT and read('EXISTS', 'i' .. directory) == 1 then
    for _, entry in ipairs(read('HVALS', 'd' .. directory)) do
      local stored = read('GET', 'i' .. decimal(entry, 2))
      if stored then
        local length, space = amounts_of(decode('', stored))
        totals = {totals[1] + length, totals[2] + space, totals[3] + 1}
      end
    end
    for i, key in ipairs(STATISTICS) do
      read('HSET', key, directory, text(totals[i]))
    end
  end
end

finalizers[#finalizers + 1] = function()
  if exceeds(MAX_SPACE, volume_space, 'GET', 'usedSpace') then
    refuse_growth('NO_SPACE', 'the volume', MAX_SPACE, 'bytes')
  elseif exceeds(MAX_INODES, volume_inodes, 'GET', 'totalInodes') then
    refuse_growth('NO_SPACE', 'the volume', MAX_INODES, 'inodes')
  end
  increase(volume_space, 'INCRBY', 'usedSpace')
  increase(volume_inodes, 'INCRBY', 'totalInodes')
  for top, growth in pairs(quotas) do
    local max_space, max_inodes = struct.unpack('>i8i8', read('HGET', 'dirQuota', top))
    if exceeds(max_space, growth[1], 'HGET', 'dirQuotaUsedSpace', top) then
      refuse_growth('QUOTA_EXCEEDED', 'the directory with inode ' .. top, max_space, 'bytes')
    elseif exceeds(max_inodes, growth[2], 'HGET', 'dirQuotaUsedInodes', top) then
      refuse_growth('QUOTA_EXCEEDED', 'the directory with inode ' .. top, max_inodes, 'inodes')
    elseif not forgotten[top] then
      increase(growth[1], 'HINCRBY', 'dirQuotaUsedSpace', top)
      increase(growth[2], 'HINCRBY', 'dirQuotaUsedInodes', top)
    end
  end
  local unknown = {}
  for directory, growth in pairs(statistics) do
    if read('HEXISTS', 'dirUsedSpace', directory) == 0 then
      unknown[#unknown + 1] = directory
    elseif not forgotten[directory] then
      for i, key in ipairs(STATISTICS) do
        increase(growth[i], 'HINCRBY', key, directory)
      end
    end
  end
  return function()
    for _, directory in ipairs(unknown) do
      recount(directory)
    end
  end
end
