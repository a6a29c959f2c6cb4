-- Replaces the first records of a chunk if they are still `old`, and returns 1 if so. `old`, `kept` and
-- `fresh` are concatenated records: `kept` are parts of old slices, and `fresh` are new slices.
local RECORD_BYTES = 24

local function each(records, visit)
  for at = 1, #records, RECORD_BYTES do
    visit(string.sub(records, at, at + RECORD_BYTES - 1))
  end
end

local function change(inode, index, old, kept, fresh)
  local file, key, count = find(inode), chunk_key(inode, index), #old / RECORD_BYTES
  if not file or table.concat(read('LRANGE', key, 0, count - 1)) ~= old then
    return {0}
  end
  write('LTRIM', key, count, -1)
  each(old, release_record)
  each(kept, function(record)
    local _, id, size = struct.unpack(RECORD, record)
    count_reference(id, size, 1)
  end)
  -- These records do not overlap, so their order does not matter.
  each(kept .. fresh, function(record) write('LPUSH', key, record) end)
  -- Rewrite the inode, because JuiceFS watches it, and not the list, while it copies records.
  file.changed = true
  return {1}
end
