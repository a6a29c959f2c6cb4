-- Makes a file refer to a range of another file's slices. Returns the target and the number of bytes copied.

-- Visits the visible pieces of a chunk's records between two positions.
local function visit_visible(records, from, to, visit)
  local gaps = {{from, to}}
  for i = #records, 1, -1 do
    local position, id, size, offset, length = struct.unpack(RECORD, records[i])
    local left = {}
    for _, gap in ipairs(gaps) do
      local start, stop = math.max(gap[1], position), math.min(gap[2], position + length)
      if start >= stop then
        left[#left + 1] = gap
      else
        left[#left + 1] = gap[1] < start and {gap[1], start} or nil
        left[#left + 1] = stop < gap[2] and {stop, gap[2]} or nil
        if id ~= HOLE then
          visit(start, id, size, offset + start - position, stop - start)
        end
      end
    end
    gaps = left
  end
end

local function change(source_inode, source_offset, target_inode, target_offset, wanted)
  local source, target = need_file(source_inode), need_file(target_inode)
  local from, to = tonumber(source_offset), tonumber(target_offset)
  local count = math.min(tonumber(wanted), source.length - from)
  if count <= 0 then
    return {target, '0'}
  end
  check_writable(target, to)
  erase(target, to, to + count)
  local done = 0
  while done < count do
    local position, target_position = (from + done) % CHUNK, (to + done) % CHUNK
    local step = math.min(count - done, CHUNK - position, CHUNK - target_position)
    local records = read('LRANGE', chunk_key(source_inode, math.floor((from + done) / CHUNK)), 0, -1)
    visit_visible(records, position, position + step, function(start, id, size, offset, length)
      push(target_inode, math.floor((to + done) / CHUNK),
        struct.pack(RECORD, target_position + start - position, id, size, offset, length))
      count_reference(id, size, 1)
    end)
    done = done + step
  end
  if to + count > target.length then
    resize(target, to + count)
  end
  modified(target, NOW)
  return {target, text(count)}
end
