-- Adds the records of one step to an image that is being written, and notes the step in an extended attribute.
-- Returns 0, and changes nothing, if the step is done already.
--
-- `records` are concatenated pairs of a chunk's index and a record. They refer to the new slice `fresh`, or to
-- slices that one of the chunks in `owners` still has, and that therefore cannot have been freed.
local INDEX_BYTES, RECORD_BYTES = 4, 24

local function slice_of(record)
  return string.sub(record, 5, 16)
end

local function change(inode, step, note, fresh, owners, records)
  local file = need_file(inode)
  if read('HEXISTS', 'x' .. inode, step) == 1 or has_flag(file, IMMUTABLE) then
    return {0}
  elseif file.links == 0 or in_trash(file.parent) then
    refuse('NO_SUCH_ENTRY', 'the unfinished image was deleted, perhaps by another seal to the same path')
  end
  local owned = {}
  for chunk in string.gmatch(owners, '[%d_]+') do
    for _, record in ipairs(read('LRANGE', 'c' .. chunk, 0, -1)) do
      owned[slice_of(record)] = true
    end
  end
  -- A slice's first reference is not counted.
  local has_fresh = false
  for at = 1, #records, INDEX_BYTES + RECORD_BYTES do
    local record = string.sub(records, at + INDEX_BYTES, at + INDEX_BYTES + RECORD_BYTES - 1)
    local _, id, size = struct.unpack(RECORD, record)
    local is_fresh = decimal(id) == fresh
    if not is_fresh and not owned[slice_of(record)] then
      refuse('OBJECT_MISSING', 'data that the image was to share has been compacted or deleted')
    end
    count_reference(id, size, (has_fresh or not is_fresh) and 1 or 0)
    has_fresh = has_fresh or is_fresh
    push(inode, (struct.unpack('>I4', records, at)), record)
  end
  write('HSET', 'x' .. inode, step, note)
  modified(file, NOW)
  return {1}
end
