-- Replaces the first records of a chunk, if they are still `old`. Each argument joins whole records.
-- `kept` are parts of old slices, and `fresh` are new slices. Returns 1 if it did.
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
  each(old, retire)
  each(kept, function(record)
    local _, id, size = struct.unpack(RECORD, record)
    count_reference(id, size, 1)
  end)
  each(kept .. fresh, function(record) write('LPUSH', key, record) end) -- They do not overlap.
  file.changed = true -- JuiceFS watches the inode, and not the list, while it copies records.
  return {1}
end
